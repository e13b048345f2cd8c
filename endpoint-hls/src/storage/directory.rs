//! Storage in a folder.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use bytes::Bytes;
use tempfile::NamedTempFile;
use tympan_media::unblock;

use super::{Object, Storage, check_name};

/// Keeps objects as files in a folder, which is made if need be.
///
/// Each file is written under a temporary name and then renamed, so a web server never sends half
/// of one. Other files in the folder are left alone.
#[derive(Clone, Debug)]
pub struct Directory {
    root: PathBuf,
}

impl Directory {
    /// Storage in the folder `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self { root: path.into() }
    }

    fn path_of(&self, name: &str) -> io::Result<PathBuf> {
        check_name(name).map(|()| self.root.join(name))
    }
}

fn temporary_file_in(folder: &Path) -> io::Result<NamedTempFile> {
    fs::create_dir_all(folder)?;
    // Made with the usual permissions: tempfile's own would shut a web server out.
    tempfile::Builder::new().make_in(folder, |path| fs::File::create_new(path))
}

impl Storage for Directory {
    async fn prepare(&self) -> io::Result<()> {
        let root = self.root.clone();
        unblock(move || temporary_file_in(&root)?.close()).await
    }

    async fn put(&self, object: &Object) -> io::Result<()> {
        let (path, data) = (self.path_of(object.name())?, object.data().clone());
        let write = move || {
            let mut file = temporary_file_in(path.parent().unwrap_or(&path))?;
            file.write_all(&data)?;
            file.persist(&path)?;
            Ok(())
        };
        unblock(write).await
    }

    async fn read(&self, name: &str) -> io::Result<Option<Bytes>> {
        match tokio::fs::read(self.path_of(name)?).await {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            result => Ok(Some(result?.into())),
        }
    }

    async fn delete(&self, name: &str) -> io::Result<()> {
        match tokio::fs::remove_file(self.path_of(name)?).await {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            result => result,
        }
    }
}

impl fmt::Display for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "folder {}", self.root.display())
    }
}
