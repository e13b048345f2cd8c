//! The place of the output, which holds a whole file or what it held before. All of this blocks.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::Scratch;
use crate::Error;

#[derive(Debug)]
pub(crate) struct Target {
    /// As the caller gave it, for messages.
    shown: PathBuf,
    /// Absolute, and where any link leads.
    path: PathBuf,
}

impl Target {
    pub(crate) fn new(shown: PathBuf, inputs: &[PathBuf]) -> Result<Self, Error> {
        let path = fs::canonicalize(&shown).or_else(|_| std::path::absolute(&shown));
        let target = Self { path: path.unwrap_or_default(), shown };
        if inputs.iter().any(|input| fs::canonicalize(input).is_ok_and(|it| it == target.path)) {
            return Err(Error::OverwritesInput(target.shown));
        }
        target.check().map_err(|error| target.failed(error))?;
        Ok(target)
    }

    fn check(&self) -> io::Result<()> {
        let is_folder = self.path.to_string_lossy().ends_with(std::path::is_separator);
        let try_out = || tempfile::tempfile_in(self.folder()).map(drop);
        match self.path.metadata() {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
            Err(_) if !is_folder && self.path.file_name().is_some() => try_out(),
            Ok(found) if found.is_file() => try_out(),
            _ => Err(io::Error::new(ErrorKind::InvalidInput, "it is not the name of a file")),
        }
    }

    fn folder(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// On the output's disk.
    pub(crate) fn scratch(&self) -> Scratch {
        Scratch::Folder(self.folder().to_owned())
    }

    pub(crate) fn failed(&self, source: io::Error) -> Error {
        Error::Write { path: self.shown.clone(), source }
    }

    /// Has `fill` write a hidden file beside the output.
    pub(super) fn draft(self, fill: impl FnOnce(&File) -> io::Result<()>) -> Result<Draft, Error> {
        // Made by hand, it has the permissions of any new file, and not those of a secret.
        let create = |path: &Path| File::create_new(path);
        let file = tempfile::Builder::new().prefix(".tympan-").make_in(self.folder(), create);
        let filled = file.and_then(|file| {
            fill(file.as_file())?;
            file.as_file().sync_data().map(|()| file)
        });
        Ok(Draft { file: filled.map_err(|error| self.failed(error))?, target: self })
    }
}

/// A whole file under a hidden name, which goes when this is dropped.
pub(crate) struct Draft {
    file: NamedTempFile,
    target: Target,
}

impl Draft {
    pub(crate) fn publish(self) -> Result<(), Error> {
        let Self { file, target } = self;
        file.persist(&target.path).map(drop).map_err(|refusal| target.failed(refusal.error))
    }
}
