//! Where models are.

use std::path::{Path, PathBuf};
use std::{env, fmt};

/// Where a model comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Model {
    /// A folder with its files, as the hub has them.
    Folder(PathBuf),
    /// A model on the Hugging Face hub, named `owner/model`. It is downloaded once.
    Hub(String),
}

impl Model {
    /// What a user means by `name`: the folder if there is one, and else a model on the hub if it
    /// has the form of one. Use it only for users who may read any folder.
    pub fn named(name: impl AsRef<Path>) -> Self {
        let path = name.as_ref();
        let on_hub = path.to_str().and_then(Self::on_hub).filter(|_| !path.exists());
        on_hub.unwrap_or_else(|| Self::Folder(path.into()))
    }

    /// The model on the hub with this name, if it has the form `owner/model`.
    pub fn on_hub(name: &str) -> Option<Self> {
        let is_part = |part: &str| {
            part.len() <= 96
                && part.starts_with(|first: char| first.is_ascii_alphanumeric())
                && part.chars().all(|each| each.is_ascii_alphanumeric() || "-_.".contains(each))
        };
        let (owner, model) = name.split_once('/')?;
        (is_part(owner) && is_part(model)).then(|| Self::Hub(name.into()))
    }
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Hub(name) => name.fmt(f),
        }
    }
}

/// The folder that holds downloaded models, and perhaps ONNX Runtime.
pub(crate) fn cache() -> Option<PathBuf> {
    let chosen = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    Some(chosen.or_else(|| Some(env::home_dir()?.join(".cache")))?.join("tympan"))
}
