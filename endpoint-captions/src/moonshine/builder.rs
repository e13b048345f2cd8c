//! Choosing, fetching and loading a model.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use tokio::sync::Mutex;
use tympan_media::unblock;
use tympan_models::{Fault, Model, Progress, Runtime};

use super::Moonshine;
use super::network::{Config, GRAPHS, Network};
use super::vocabulary::TOKENIZER;

const LARGEST_CONFIG: u64 = 1 << 20;
const LARGEST_TOKENIZER: u64 = 64 << 20;

/// The models that are in use, so that all rooms share one of each.
static LOADED: Mutex<Vec<(Model, Weak<Mutex<Network>>)>> = Mutex::const_new(Vec::new());

/// The settings of a [`Moonshine`].
#[derive(Clone)]
#[must_use]
pub struct MoonshineBuilder {
    model: Model,
    language: String,
    progress: Arc<Progress>,
}

impl MoonshineBuilder {
    pub(super) fn new() -> Self {
        let model = Model::Hub(Moonshine::DEFAULT_MODEL.into());
        Self { model, language: "en".into(), progress: Arc::new(|_, _| ()) }
    }

    /// Takes another export of Moonshine to ONNX, such as `onnx-community/moonshine-base-ONNX`.
    pub fn model(self, model: Model) -> Self {
        Self { model, ..self }
    }

    /// Says what language is spoken, as a tag such as `en-GB`. Loading fails unless it is English.
    pub fn language(self, language: impl Into<String>) -> Self {
        Self { language: language.into(), ..self }
    }

    /// Tells `progress` how many bytes of each large file have come, and of how many if that is known.
    pub fn on_download(self, progress: impl Fn(u64, Option<u64>) + Send + Sync + 'static) -> Self {
        Self { progress: Arc::new(progress), ..self }
    }

    /// Loads the model on other threads, unless it is in use already. One from the hub is downloaded once.
    pub async fn load(self) -> Result<Moonshine, Fault> {
        if !self.language.split('-').next().is_some_and(|it| it.eq_ignore_ascii_case("en")) {
            return Err(Fault::Setting(format!(
                "it knows only English, and not {:?}. Leave the language out, or give the library's \
                 `Captions` a `Recognizer` for it",
                self.language
            )));
        }
        let mut loaded = LOADED.lock().await;
        loaded.retain(|(_, network)| network.strong_count() > 0);
        let known = loaded.iter().find(|(model, _)| *model == self.model);
        if let Some(network) = known.and_then(|(_, network)| network.upgrade()) {
            return Ok(Moonshine(network));
        }
        let network = Arc::new(Mutex::new(self.fetch_and_open().await?));
        loaded.push((self.model, Arc::downgrade(&network)));
        Ok(Moonshine(network))
    }

    async fn fetch_and_open(&self) -> Result<Network, Fault> {
        let (folder, download) = self.model.find(LARGEST_CONFIG).await?;
        let Some(download) = download else { return open(folder).await };
        // Whatever can fail quickly goes before the long download.
        let described = folder.clone();
        unblock(move || Config::read(&described).and(Runtime::load())).await?;
        // A file that it lacks is named when the model is opened.
        download.fetch(TOKENIZER, LARGEST_TOKENIZER, &|_, _| ()).await?;
        for graph in GRAPHS {
            download.fetch_graph(graph, &*self.progress).await?;
        }
        let network = open(folder).await?;
        download.keep().await.map(|()| network)
    }
}

async fn open(folder: PathBuf) -> Result<Network, Fault> {
    unblock(move || Network::open(&folder)).await
}

/// One of a model's files of JSON. This blocks.
pub(super) fn read_json<T: serde::de::DeserializeOwned>(
    folder: &Path,
    name: &str,
) -> Result<T, Fault> {
    let unreadable = |cause: &dyn fmt::Display| {
        Fault::Model(format!(
            "its {name} cannot be read: {cause}. Name an export of Moonshine to ONNX, or leave the \
             model out for {}",
            Moonshine::DEFAULT_MODEL
        ))
    };
    let file = std::fs::File::open(folder.join(name)).map_err(|error| unreadable(&error))?;
    let bounded = std::io::BufReader::new(std::io::Read::take(file, LARGEST_TOKENIZER));
    serde_json::from_reader(bounded).map_err(|error| unreadable(&error))
}

impl fmt::Debug for MoonshineBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MoonshineBuilder").field("model", &self.model).finish_non_exhaustive()
    }
}
