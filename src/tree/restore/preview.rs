//! Says what an extraction would do. It decodes nothing, so it compares content by size and CRC.

use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use super::filter::Filter;
use super::metadata::{Restorer, Strays, Target};
use super::options::ExtractOptions;
use crate::base::paths::{split_last, to_path};
use crate::format::{Body, EntryId, Index};
use crate::fs::sys::Subject;
use crate::fs::{Cursor, Dir, Links, Opened, Status, errno, has_body};
use crate::pool::Run;
use crate::report::{Action, During, Problem, Reporter, Result};

pub(super) struct Preview<'a> {
    pub run: &'a Run<'a>,
    pub options: &'a ExtractOptions,
    pub restorer: &'a Restorer<'a>,
    pub index: &'a Index,
}

impl Preview<'_> {
    pub fn print(&self, filter: &mut Filter, plan: &[EntryId], destination: &Path) -> Result<()> {
        let Preview { run, index, .. } = *self;
        let mut cursor = match Dir::open(destination) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            root => {
                Some(Cursor::new(root.during("open the directory", destination)?, Links::Refuse))
            }
        };
        for &id in plan.iter().filter(|&&id| filter.passes(index, id)) {
            let path = index.path(id);
            match cursor.as_mut().map_or(Ok(Some(Action::Add)), |it| self.action(it, id, &path)) {
                Ok(Some(Action::Replace)) if !self.options.overwrite => {
                    run.problem(Problem::Kept { path: to_path(&path) })
                }
                Ok(Some(action)) => {
                    run.preview(action, self.options.stripped(&path), index.file_size(id))
                }
                Ok(None) => run.unchanged(1),
                Err(source) => run.problem(Problem::Unreadable { path: to_path(&path), source }),
            }
        }
        Ok(())
    }

    fn action(&self, cursor: &mut Cursor, id: EntryId, path: &[u8]) -> io::Result<Option<Action>> {
        let (parent, name) = split_last(self.options.stripped(path));
        let found =
            cursor.enter(parent).and_then(|dir| Ok((dir, Status::at(dir, name, Links::Refuse)?)));
        let (dir, status) = match found {
            Err(error) if errno::is_absent(&error) => return Ok(Some(Action::Add)),
            found => found?,
        };
        let body = &self.index.body(id);
        let is_same = match self.index.content(id) {
            Some(content) if status.is_file() && status.size == content.size => {
                Opened::at(dir, name, Links::Refuse)?.crc()? == Some(content.crc)
            }
            _ => has_body(dir, name, &status, body)?,
        };
        if !is_same {
            return Ok(Some(Action::Replace));
        }
        if !self.options.refreshes() && *body != Body::Directory {
            return Ok(None);
        }
        let (subject, meta) = (Subject::Named(dir.as_fd(), name), &self.index.entry(id).meta);
        let overwrites = self.options.overwrite && *body != Body::Directory;
        let strays =
            Strays { acls: self.options.privileged || overwrites, user_attributes: overwrites };
        let shortfall =
            self.restorer.shortfall(Target { subject, meta, body, path }, &status, strays)?;
        Ok(shortfall.map(|_| Action::Refresh))
    }
}
