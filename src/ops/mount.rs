//! An archive as a directory.

use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use fuser::{Config, MountOption, Session, SessionUnmounter};
use rustix::io::Errno;

use crate::base::locks::lock;
use crate::fuse::Server;
use crate::pool::Run;
use crate::reader::Lookup;
use crate::report::{During, Error, Problem, Report, Reporter, Result};

/// An archive that is mounted. See [`Archiver::mount`](crate::Archiver::mount).
pub struct Mount<'a> {
    run: Run<'a>,
    problems: Receiver<Problem>,
    session: JoinHandle<io::Result<()>>,
    guard: Guard,
}

#[derive(Clone)]
struct Handle {
    unmounter: Arc<Mutex<SessionUnmounter>>,
    directory: PathBuf,
}

impl Handle {
    fn unmount(&self) -> Result<()> {
        lock(&self.unmounter).unmount().during("unmount", &self.directory)
    }
}

struct Guard(Handle);

impl Drop for Guard {
    fn drop(&mut self) {
        // Whoever wants to know of a failure unmounts it first.
        let _ = self.0.unmount();
    }
}

fn check_system(directory: &Path) -> Result<()> {
    if !directory.metadata().during("mount on", directory)?.is_dir() {
        return Err(Errno::NOTDIR).during("mount on", directory);
    }
    // It is unmounted by its path, which must not come to mean another archive.
    let is_fuse = rustix::fs::statfs(directory).is_ok_and(|it| it.f_type == 0x6573_5546);
    let device = |path: &Path| path.metadata().map(|it| it.dev()).ok();
    if is_fuse && device(directory) != device(&directory.join("..")) {
        return Err(io::Error::other("something is mounted there already"))
            .during("mount on", directory);
    }
    let device = File::options().read(true).write(true).open("/dev/fuse");
    device.map(drop).map_err(|source| Error::NoFuse { what: "/dev/fuse", source })
}

impl<'a> Mount<'a> {
    pub(super) fn start(run: Run<'a>, archive: &Lookup, directory: &Path) -> Result<Mount<'a>> {
        check_system(directory)?;
        run.watch(&archive.volume().name, &archive.volume().envelope);
        let (sender, problems) = channel();
        let mut config = Config::default();
        let named = [MountOption::FSName("hufar".into()), MountOption::Subtype("hufar".into())];
        config.mount_options = [MountOption::RO, MountOption::NoSuid, MountOption::NoDev].into();
        config.mount_options.extend(named);
        // A read that waits for a server should not hold up those that need none.
        config.n_threads =
            Some(run.threads() * if archive.volume().bytes.is_far() { 4 } else { 1 });
        let server = Server::new(archive.clone(), run.pool.clone(), sender);
        let mut session = match Session::new(server, directory, &config) {
            // The directory and the device were there, so it is the helper that is not.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                return Err(Error::NoFuse { what: "fusermount3", source: Errno::NOENT.into() });
            }
            session => session.during("mount on", directory)?,
        };
        let unmounter = Arc::new(Mutex::new(session.unmount_callable()));
        let guard = Guard(Handle { unmounter, directory: directory.into() });
        let session = std::thread::Builder::new().spawn(move || session.run());
        let session = session.during("start", "the threads".as_ref())?;
        Ok(Mount { run, problems, session, guard })
    }

    /// A way to unmount it from another thread. Files that are open stay readable until they are
    /// closed, and only then does [`wait`](Self::wait) return.
    pub fn unmounter(&self) -> impl Fn() -> Result<()> + Send + Sync + use<> {
        let handle = self.guard.0.clone();
        move || handle.unmount()
    }

    /// Waits until it is unmounted. Meanwhile each file that could not be read is a [`Problem`].
    pub fn wait(self) -> Result<Report> {
        self.problems.iter().for_each(|problem| self.run.problem(problem));
        let served = self.session.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        served.during("serve", &self.guard.0.directory)?;
        Ok(self.run.finish(0))
    }
}
