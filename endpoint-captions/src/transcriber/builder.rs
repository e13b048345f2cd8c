//! Choosing, fetching and loading a model.

use std::fmt;
use std::sync::{Arc, Weak};

use tokio::sync::Mutex;
use tympan_media::unblock;
use tympan_models::{Download, Fault, Model, Progress, Runtime};

use super::network::{Config, LARGEST_CONFIG, Network, TOKENIZER};
use super::{Transcriber, moonshine, whisper};

const FOR_ENGLISH: &str = "onnx-community/moonshine-tiny-ONNX";
const FOR_OTHER_LANGUAGES: &str = "openai/whisper-base";
const LARGEST_TOKENIZER: u64 = 64 << 20;
/// Above that of Whisper's largest.
const LARGEST_WEIGHTS: u64 = 8 << 30;

/// The models that are in use, so that all rooms share one of each.
static LOADED: Mutex<Vec<(Model, Weak<Mutex<Network>>)>> = Mutex::const_new(Vec::new());

/// The settings of a [`Transcriber`].
#[derive(Clone)]
#[must_use]
pub struct TranscriberBuilder {
    model: Option<Model>,
    language: String,
    progress: Arc<Progress>,
}

impl TranscriberBuilder {
    pub(super) fn new() -> Self {
        Self { model: None, language: "en".into(), progress: Arc::new(|_, _| ()) }
    }

    /// Takes a Moonshine model in ONNX, or a Whisper model in safetensors. The default is
    /// `onnx-community/moonshine-tiny-ONNX` for English, and else `openai/whisper-base`.
    pub fn model(self, model: Model) -> Self {
        Self { model: Some(model), ..self }
    }

    /// Says what language is spoken, as a tag such as `de` or `pt-BR`; English by default.
    pub fn language(self, tag: impl AsRef<str>) -> Self {
        let code = tag.as_ref().split(['-', '_']).next().unwrap_or_default();
        Self { language: code.to_ascii_lowercase(), ..self }
    }

    /// Tells `progress` how many bytes of each large file have come, and of how many if that is known.
    pub fn on_download(self, progress: impl Fn(u64, Option<u64>) + Send + Sync + 'static) -> Self {
        Self { progress: Arc::new(progress), ..self }
    }

    /// The model that it would load.
    pub fn chosen_model(&self) -> Model {
        let default = if self.language == "en" { FOR_ENGLISH } else { FOR_OTHER_LANGUAGES };
        self.model.clone().unwrap_or_else(|| Model::Hub(default.into()))
    }

    /// Loads the model on other threads, unless it is in use already. One from the hub is downloaded once.
    pub async fn load(self) -> Result<Transcriber, Fault> {
        let (model, mut loaded) = (self.chosen_model(), LOADED.lock().await);
        loaded.retain(|(_, network)| network.strong_count() > 0);
        let known = loaded.iter().find(|(known, _)| *known == model);
        let network = match known.and_then(|(_, network)| network.upgrade()) {
            Some(network) => network,
            None => {
                let network = Arc::new(Mutex::new(self.open(&model).await?));
                loaded.push((model, Arc::downgrade(&network)));
                network
            }
        };
        drop(loaded);
        let token = network.lock().await.language(&self.language)?;
        Ok(Transcriber { network, language: self.language, token })
    }

    async fn open(&self, model: &Model) -> Result<Network, Fault> {
        let (folder, download) = model.find(LARGEST_CONFIG).await?;
        if let Some(download) = &download {
            let described = folder.clone();
            self.fetch(download, unblock(move || Config::read(&described)).await?).await?;
        }
        let network = unblock(move || Network::open(&folder)).await?;
        if let Some(download) = download {
            download.keep().await?;
        }
        Ok(network)
    }

    /// A file that the model lacks is named when it is opened.
    async fn fetch(&self, download: &Download, config: Config) -> Result<(), Fault> {
        download.fetch(TOKENIZER, LARGEST_TOKENIZER, &|_, _| ()).await?;
        if let Config::Whisper(_) = config {
            return download
                .fetch(whisper::WEIGHTS, LARGEST_WEIGHTS, &*self.progress)
                .await
                .map(drop);
        }
        // It can fail quickly, and so goes before the long download.
        unblock(Runtime::load).await?;
        for graph in moonshine::GRAPHS {
            download.fetch_graph(graph, &*self.progress).await?;
        }
        Ok(())
    }
}

impl fmt::Debug for TranscriberBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("TranscriberBuilder").field(&self.chosen_model()).finish()
    }
}
