//! Writes the headers that describe one member.

use std::io::{self, Write};
use std::mem::ManuallyDrop;

use tar::{Builder, EntryType, Header};

use super::pax;
use crate::base::paths::{as_bytes, to_path};
use crate::entries::{Member, Reference};
use crate::format::{Body, Meta};
use crate::fs::Acl;
use crate::report::{Problem, Reporter};

const NAME_FIELD: usize = 100;
const OCTAL_11: u64 = 1 << 33;
const OCTAL_7: u32 = 1 << 21;

/// Writes the headers of a member with `len` bytes of data, which start with a map if it is sparse.
pub(super) fn write_header(
    reporter: &dyn Reporter,
    out: &mut impl Write,
    member: &Member<()>,
    meta: &Meta,
    len: u64,
    is_sparse: bool,
) -> io::Result<()> {
    let mut path = member.path.clone();
    let (mut header, mut records) = (Header::new_ustar(), Vec::<(String, Vec<u8>)>::new());
    let mut record = |key: &str, value: &[u8]| records.push((key.into(), value.into()));
    let (kind, link) = match (&member.reference, &member.body) {
        (Some(Reference::HardLink { path: target, .. }), _) => (EntryType::Link, &target[..]),
        (_, Body::Symlink(target)) => (EntryType::Symlink, &target[..]),
        (_, Body::Directory) => (EntryType::Directory, &[][..]),
        (_, Body::Fifo) => (EntryType::Fifo, &[][..]),
        (_, Body::Char(_)) => (EntryType::Char, &[][..]),
        (_, Body::Block(_)) => (EntryType::Block, &[][..]),
        _ => (EntryType::Regular, &[][..]),
    };
    path.extend((kind == EntryType::Directory).then_some(b'/'));
    if let Some(size) = member.file_size().filter(|_| is_sparse) {
        record("GNU.sparse.major", b"1");
        record("GNU.sparse.minor", b"0");
        record("GNU.sparse.name", &path);
        record("GNU.sparse.realsize", size.to_string().as_bytes());
        path = format!("GNUSparseFile.0/{}", member.id.index()).into_bytes();
    }
    let mut long_names = Vec::new();
    for (name, key, kind) in
        [(&path[..], "path", EntryType::GNULongName), (link, "linkpath", EntryType::GNULongLink)]
    {
        let old = header.as_old_mut();
        let field = if key == "path" { &mut old.name } else { &mut old.linkname };
        field.iter_mut().zip(name).for_each(|(to, &byte)| *to = byte);
        // Readers recode a pax name to their locale; GNU's long names stay bytes.
        match name.len() > NAME_FIELD {
            true if name.is_ascii() => record(key, name),
            true => long_names.push((kind, [name, b"\0"].concat())),
            false => {}
        }
    }
    header.set_entry_type(kind);
    header.set_mode(meta.mode.into());
    header.set_size(len);
    if len >= OCTAL_11 {
        record("size", len.to_string().as_bytes());
    }
    let time = meta.time();
    header.set_mtime(time.seconds.clamp(0, OCTAL_11 as i64 - 1) as u64);
    if time.nanos > 0 || !(0..OCTAL_11 as i64).contains(&time.seconds) {
        record("mtime", pax::format_time(time).as_bytes());
    }
    let owner = meta.owner.as_deref().cloned().unwrap_or_default();
    header.set_uid(owner.uid.into());
    header.set_gid(owner.gid.into());
    for (key, id) in
        [("uid", owner.uid), ("gid", owner.gid)].into_iter().filter(|id| id.1 >= OCTAL_7)
    {
        record(key, id.to_string().as_bytes());
    }
    if owner.user.to_str().is_none_or(|name| header.set_username(name).is_err()) {
        record("uname", as_bytes(&owner.user));
    }
    if owner.group.to_str().is_none_or(|name| header.set_groupname(name).is_err()) {
        record("gname", as_bytes(&owner.group));
    }
    if let (Body::Char(device) | Body::Block(device), false) =
        (&member.body, kind == EntryType::Link)
    {
        header.set_device_major(device.major % OCTAL_7)?;
        header.set_device_minor(device.minor % OCTAL_7)?;
        if device.major.max(device.minor) >= OCTAL_7 {
            record("SCHILY.devmajor", device.major.to_string().as_bytes());
            record("SCHILY.devminor", device.minor.to_string().as_bytes());
        }
    }
    for attribute in meta.attributes() {
        let list = pax::ACLS.iter().find(|list| list.1 == attribute.name);
        match (
            list.and_then(|list| Some((list.0, Acl::from_attribute(&attribute.value)?.to_text()?))),
            pax::escape_key(&attribute.name),
        ) {
            (Some((key, text)), _) => record(key, text.as_bytes()),
            (_, Some(name)) => record(&format!("{}{name}", pax::ATTRIBUTE), &attribute.value),
            _ => {
                let reason = "an attribute whose name is not UTF-8 was not converted".into();
                reporter.problem(Problem::Skipped { path: to_path(&member.path), reason });
            }
        }
    }
    let is_name = |key: &str| ["GNU.sparse.name", "uname", "gname"].contains(&key);
    if records.iter().any(|(key, value)| is_name(key) && str::from_utf8(value).is_err()) {
        records.insert(0, ("hdrcharset".into(), b"BINARY".into()));
    }
    // A builder that is dropped writes the end marker.
    let mut builder = ManuallyDrop::new(Builder::new(out));
    builder.append_pax_extensions(records.iter().map(|(key, value)| (&key[..], &value[..])))?;
    for (kind, name) in long_names {
        let mut header = Header::new_gnu();
        header.set_entry_type(kind);
        header.set_size(name.len() as u64);
        builder.append_data(&mut header, "LongLink", &name[..])?;
    }
    header.set_cksum();
    builder.append(&header, io::empty())
}
