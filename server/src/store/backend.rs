//! Where records are stored: a file for each on one node, and Redis in a cluster.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::Record;
use crate::cluster::Registry;
use crate::files::{make_private_folder, replace_privately};

pub(super) enum Backend {
    Folder(PathBuf),
    Redis(Registry),
}

/// What became of a record that was to be stored.
#[derive(PartialEq)]
pub(crate) enum Put {
    Stored,
    /// Another node has the room, or has stored a later revision.
    Superseded,
}

impl Backend {
    /// The folder, and all records in it. One that cannot be read stops the start, since its room
    /// would otherwise open without its limits.
    pub(super) fn open_folder(data: &Path) -> anyhow::Result<(Self, Vec<(String, Record)>)> {
        let folder = data.join("rooms");
        let files = make_private_folder(&folder).and_then(|()| fs::read_dir(&folder));
        let mut records = Vec::new();
        for file in files.with_context(|| format!("cannot use {}", folder.display()))? {
            let file = file?;
            if let Some(room) = file.file_name().to_str().and_then(|it| it.strip_suffix(".json")) {
                let record =
                    fs::read(file.path()).map_err(Into::into).and_then(|it| Record::parse(&it));
                let record =
                    record.with_context(|| format!("cannot read {}", file.path().display()))?;
                records.push((room.to_owned(), record));
            }
        }
        Ok((Self::Folder(folder), records))
    }

    /// A room's record, where other nodes may have changed it.
    pub(super) async fn fetch(&self, room: &str) -> anyhow::Result<Option<Record>> {
        let Self::Redis(registry) = self else { return Ok(None) };
        let text = registry.fetch_record(room).await?;
        let record = text.map(|text| Record::parse(text.as_bytes())).transpose();
        record.context("the room's record in Redis cannot be read")
    }

    pub(super) async fn put(&self, room: &str, record: &Record) -> anyhow::Result<Put> {
        let text = record.to_text();
        let file = match self {
            // Even a blank one, so that a node which was cut off cannot bring the room back.
            Self::Redis(registry) => {
                return Ok(registry
                    .put_record(room, record.revision, &text, record.expiry())
                    .await?);
            }
            Self::Folder(folder) => folder.join(format!("{room}.json")),
        };
        let is_blank = record.is_blank();
        let write = move || {
            let written = match is_blank {
                true => fs::remove_file(&file),
                false => replace_privately(&file, text.as_bytes()).map(drop),
            };
            match written {
                Err(error) if is_blank && error.kind() == ErrorKind::NotFound => Ok(()),
                written => written.with_context(|| format!("cannot write {}", file.display())),
            }
        };
        tympan::media::unblock(write).await.map(|()| Put::Stored)
    }
}
