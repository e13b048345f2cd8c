//! Output that appears whole or not at all.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

/// A hidden folder inside the output folder. Dropping it removes whatever was not published.
pub(super) struct Staging {
    out: PathBuf,
    draft: TempDir,
    // Dropped after `draft`, which is inside them.
    _made: MadeFolders,
}

/// Folders that did not exist, deepest first. Those still empty are removed on drop.
struct MadeFolders(Vec<PathBuf>);

impl Drop for MadeFolders {
    fn drop(&mut self) {
        for folder in &self.0 {
            _ = fs::remove_dir(folder);
        }
    }
}

impl Staging {
    pub(super) fn new(out: &Path) -> io::Result<Self> {
        let missing = out.ancestors().take_while(|folder| !folder.exists());
        let made = MadeFolders(missing.map(Path::to_owned).collect());
        fs::create_dir_all(out)?;
        let draft = TempDir::with_prefix_in(".tympan-", out)?;
        Ok(Self { out: out.to_owned(), draft, _made: made })
    }

    pub(super) fn path(&self) -> &Path {
        self.draft.path()
    }

    /// Moves the files into the output folder, in the order of `rank`.
    pub(super) fn publish<R: Ord>(self, rank: impl Fn(&Path) -> R) -> io::Result<()> {
        let mut files = files_in(self.path(), Path::new(""))?;
        files.sort_by_key(|file| rank(file));
        for file in files {
            let target = self.out.join(&file);
            fs::create_dir_all(target.parent().unwrap_or(&self.out))?;
            fs::rename(self.path().join(file), target)?;
        }
        Ok(())
    }
}

/// The files anywhere below `root/folder`, relative to `root`.
fn files_in(root: &Path, folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(root.join(folder))? {
        let entry = entry?;
        let path = folder.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            files.extend(files_in(root, &path)?);
        } else {
            files.push(path);
        }
    }
    Ok(files)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn staged(out: &Path) -> Staging {
        let staging = Staging::new(out).unwrap();
        fs::create_dir(staging.path().join("video")).unwrap();
        fs::write(staging.path().join("video/1.m4s"), "media").unwrap();
        staging
    }

    #[test]
    fn giving_up_leaves_nothing() {
        let folder = tempfile::tempdir().unwrap();
        drop(staged(&folder.path().join("new/out")));
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }

    #[test]
    fn publishing_adds_to_what_is_there() {
        let out = tempfile::tempdir().unwrap();
        fs::write(out.path().join("notes.txt"), "mine").unwrap();
        staged(out.path()).publish(|_| 0).unwrap();
        let mut files = files_in(out.path(), Path::new("")).unwrap();
        files.sort();
        assert_eq!(files, ["notes.txt", "video/1.m4s"].map(PathBuf::from));
        assert_eq!(out.path().read_dir().unwrap().count(), 2);
    }
}
