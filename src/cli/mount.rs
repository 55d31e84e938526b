//! Keeps an archive mounted until someone unmounts it, or a signal comes.

use std::path::Path;

use hufar::{Archiver, Report, Source};

use super::console::Console;
use super::failure::Failure;

#[cfg(target_os = "linux")]
pub fn run(
    archiver: &Archiver,
    source: Source,
    directory: &Path,
    console: &Console,
) -> Result<Report, Failure> {
    // This may ask for a passphrase, which a signal must be able to interrupt.
    let archive = archiver.lookup(source)?;
    let mount = super::signals::with_farewell(|farewell| {
        let mount = archiver.mount(&archive, directory, &Default::default())?;
        let unmount = mount.unmounter();
        *farewell = Some(Box::new(move || {
            let fail = |error| Console::new(super::console::Verbosity::Quiet).fail(&error);
            unmount().map_err(Failure::from).map_err(fail).is_ok()
        }));
        Ok::<_, hufar::Error>(mount)
    })?;
    let shown = super::failure::quoted(directory);
    console
        .summary(format_args!("mounted; to unmount, press Ctrl-C or run: fusermount3 -u {shown}"));
    let report = mount.wait();
    // Any signal but the two that ask for this ends the process here.
    super::signals::with_farewell(Option::take);
    Ok(report?)
}

#[cfg(not(target_os = "linux"))]
pub fn run(_: &Archiver, _: Source, _: &Path, _: &Console) -> Result<Report, Failure> {
    Err(Failure::new("an archive can be mounted only on Linux"))
}
