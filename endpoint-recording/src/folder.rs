//! A recording's folder: who holds it, and how its report is replaced. All of this blocks.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::Error;
use crate::error::failed_to;
use crate::report::Report;

pub(crate) const REPORT: &str = "report.json";
const NEXT_REPORT: &str = ".report.next";
/// Locked by the writer. The system lets go when that dies, which is how a crash is told.
pub(crate) const WRITING: &str = ".writing";
/// There until a bucket has all of the recording, and locked by the uploader.
pub(crate) const UPLOADING: &str = ".uploading";
/// Set aside in the lock file, so that a full disk still has room for the last report.
const RESERVE: usize = 64 << 10;

/// The sole right to write a recording into a folder.
#[derive(Debug)]
pub(crate) struct Claim {
    folder: PathBuf,
    lock: File,
    used: bool,
}

impl Claim {
    /// Takes a folder that holds no recording, and puts the first report in it.
    pub(crate) fn new(folder: PathBuf, report: &Report, upload: bool) -> Result<Self, Error> {
        fs::create_dir_all(&folder).map_err(failed_to("create", &folder))?;
        if folder.join(REPORT).exists() {
            return Err(Error::Exists(folder));
        }
        let lock = match lock(&folder, WRITING) {
            // Another recorder may have come and gone since the first look.
            Ok(lock) if !folder.join(REPORT).exists() => lock,
            Ok(_) | Err(Error::Busy(_)) => return Err(Error::Exists(folder)),
            Err(error) => return Err(error),
        };
        let claim = Self { folder, lock, used: false };
        let prepare = || {
            (&claim.lock).write_all(&vec![0; RESERVE])?;
            if upload {
                File::create(claim.folder.join(UPLOADING))?;
            }
            claim.folder.ancestors().skip(1).take(2).for_each(sync_folder);
            Ok(())
        };
        prepare().map_err(failed_to("write to", &claim.folder))?;
        save_report(&claim.folder, report)?;
        Ok(claim)
    }

    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// From now on the recording stays, whatever happens.
    pub(crate) fn keep(&mut self) {
        self.used = true;
    }

    /// Saves the last report, and gives up the folder.
    pub(crate) fn close(self, report: &Report) -> Result<(), Error> {
        _ = self.lock.set_len(0);
        save_report(&self.folder, report)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        // What is left behind is harmless: a lock that nobody holds, or an empty recording.
        if self.used {
            _ = fs::remove_file(self.folder.join(WRITING));
        } else {
            _ = remove(&self.folder, []);
        }
    }
}

/// Locks one of the folder's lock files, for as long as it is open.
pub(crate) fn lock(folder: &Path, name: &str) -> Result<File, Error> {
    let path = folder.join(name);
    let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
    let file = file.map_err(failed_to("write to", folder))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => Err(Error::Busy(folder.to_owned())),
        Err(TryLockError::Error(error)) => Err(failed_to("lock", &path)(error)),
    }
}

/// Whether someone holds that lock. Where this cannot be told, someone may.
pub(crate) fn is_locked(folder: &Path, name: &str) -> bool {
    match File::open(folder.join(name)) {
        Ok(file) => file.try_lock_shared().is_err(),
        Err(error) => !is_absent(&error),
    }
}

pub(crate) fn load_report(folder: &Path) -> Result<Report, Error> {
    let path = folder.join(REPORT);
    match fs::read(&path) {
        Ok(json) => Report::parse(&json).map_err(|reason| Error::Report { path, reason }),
        Err(error) if is_absent(&error) => Err(Error::NotFound(folder.to_owned())),
        Err(error) => Err(failed_to("read", &path)(error)),
    }
}

/// Replaces the report, so that a reader or a crash finds the old one or the new one whole.
pub(crate) fn save_report(folder: &Path, report: &Report) -> Result<(), Error> {
    let (next, path) = (folder.join(NEXT_REPORT), folder.join(REPORT));
    let save = || {
        let mut file = File::create(&next)?;
        file.write_all(&report.to_json())?;
        file.sync_data()?;
        fs::rename(&next, &path)
    };
    save().map_err(failed_to("write", &path))?;
    sync_folder(folder);
    Ok(())
}

/// Makes the folder's entries durable. Not every system can, and those need not.
fn sync_folder(folder: &Path) {
    _ = File::open(folder).and_then(|folder| folder.sync_all());
}

/// Deletes these media files and our own files, and then the folder if nothing else is in it.
pub(crate) fn remove<'a>(
    folder: &Path,
    media: impl IntoIterator<Item = &'a str>,
) -> Result<(), Error> {
    remove_files(folder, media.into_iter().chain([NEXT_REPORT, REPORT, UPLOADING, WRITING]))?;
    _ = fs::remove_dir(folder);
    Ok(())
}

pub(crate) fn remove_files<'a>(
    folder: &Path,
    names: impl IntoIterator<Item = &'a str>,
) -> Result<(), Error> {
    names.into_iter().map(|name| folder.join(name)).try_for_each(|path| {
        match fs::remove_file(&path) {
            Err(error) if !is_absent(&error) => Err(failed_to("delete", &path)(error)),
            _ => Ok(()),
        }
    })
}

/// The files that a bucket has, and lists in its report. The uploader notes them in its lock file.
pub(crate) fn uploaded_files(folder: &Path) -> BTreeSet<String> {
    let saved = fs::read(folder.join(UPLOADING)).unwrap_or_default();
    // One that is being rewritten vouches for nothing.
    let (_, files): (Value, BTreeMap<String, Value>) =
        serde_json::from_slice(&saved).unwrap_or_default();
    files.into_iter().filter(|(_, it)| it["listed"] == true).map(|(name, _)| name).collect()
}

pub(crate) fn is_absent(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory)
}
