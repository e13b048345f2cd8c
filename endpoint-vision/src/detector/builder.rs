//! Choosing and loading a detector.

use std::fmt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use tympan_media::unblock;
use tympan_models::{Download, Progress, Runtime};

use super::config::{Config, LARGEST_CONFIG, PREPROCESSOR_CONFIG, Size};
use super::network::Network;
use super::{Detector, Fault, LoadError, Model, model};
use crate::Vision;

const NO_MODEL: &str = "none is named. Give `--model` or `model` a folder with an ONNX detector of the \
    DETR family, or its name on the Hugging Face hub. Tympan's `scripts/export-detector \
    facebook/detr-resnet-50 detr` makes the folder `detr` of the one that it is tested with";

/// The settings of a [`Detector`].
#[derive(Clone)]
pub struct DetectorBuilder {
    model: Option<Model>,
    labels: Vec<String>,
    min_score: f32,
    size: Option<u32>,
    threads: Option<usize>,
    progress: Arc<Progress>,
}

impl DetectorBuilder {
    pub(super) fn new() -> Self {
        Self {
            model: None,
            labels: Vec::new(),
            min_score: Detector::DEFAULT_MIN_SCORE,
            size: None,
            threads: None,
            progress: Arc::new(|_, _| ()),
        }
    }

    /// Runs this model. There is no default, so one must be given.
    #[must_use]
    pub fn model(self, model: Model) -> Self {
        Self { model: Some(model), ..self }
    }

    /// Finds only objects with these labels, in upper or lower case. With none it finds all.
    #[must_use]
    pub fn labels(self, labels: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { labels: labels.into_iter().map(Into::into).collect(), ..self }
    }

    /// Finds only objects with at least this score, from 0 to 1.
    #[must_use]
    pub fn min_score(self, min_score: f32) -> Self {
        Self { min_score, ..self }
    }

    /// Gives the model pictures whose shorter edge has this many pixels, instead of what its
    /// configuration says. Fewer are quicker, and miss small objects.
    #[must_use]
    pub fn size(self, shorter_edge: u32) -> Self {
        Self { size: Some(shorter_edge), ..self }
    }

    /// Runs the model on this many threads. The default leaves one core for the video.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Calls `progress` as a model is downloaded, with the bytes so far and, if it is known, their
    /// total.
    #[must_use]
    pub fn on_download(self, progress: impl Fn(u64, Option<u64>) + Send + Sync + 'static) -> Self {
        Self { progress: Arc::new(progress), ..self }
    }

    /// An endpoint that loads the detector once it has joined, and fails if it cannot.
    pub fn endpoint(self) -> Vision<Detector> {
        Vision::awaiting(async { Ok(self.load().await?) })
    }

    /// Loads the detector now, on other threads. Dropping the future ends a download.
    pub async fn load(self) -> Result<Detector, LoadError> {
        let model = self.model.as_ref().map(Model::to_string);
        self.try_load().await.map_err(|fault| LoadError { model, fault })
    }

    async fn try_load(&self) -> Result<Detector, Fault> {
        self.check()?;
        let model = self.model.as_ref().ok_or_else(|| Fault::Setting(NO_MODEL.into()))?;
        let (folder, download) = model.find(LARGEST_CONFIG).await?;
        let Some(download) = download else { return self.load_from(folder, None).await };
        download.fetch(PREPROCESSOR_CONFIG, LARGEST_CONFIG, &|_, _| ()).await?;
        let detector = self.load_from(folder, Some(&download)).await?;
        download.keep().await?;
        Ok(detector)
    }

    async fn fetch_graph(&self, download: &Download) -> Result<(), Fault> {
        for name in model::GRAPHS {
            if download.fetch_graph(name, &*self.progress).await? {
                return Ok(());
            }
        }
        Err(model::without_graph())
    }

    fn check(&self) -> Result<(), Fault> {
        if !(0.0..=1.0).contains(&self.min_score) {
            return Err(Fault::Setting(format!("a score is from 0 to 1, not {}", self.min_score)));
        }
        match (self.size, Size::EDGES.into_inner()) {
            (Some(size), (least, most)) if !Size::EDGES.contains(&size) => {
                Err(Fault::Setting(format!("a size is from {least} to {most}, not {size}")))
            }
            _ => Ok(()),
        }
    }

    /// Whatever can fail quickly goes before the long download.
    async fn load_from(
        &self,
        folder: PathBuf,
        download: Option<&Download>,
    ) -> Result<Detector, Fault> {
        let described = folder.clone();
        let mut config = unblock(move || Config::read(&described)).await?;
        config.keep_labels(&self.labels)?;
        let runtime = unblock(Runtime::load).await?;
        if let Some(download) = download {
            self.fetch_graph(download).await?;
        }
        let threads = self.threads;
        let network = unblock(move || {
            let spare = || std::thread::available_parallelism().map_or(1, |all| all.get() - 1);
            let threads = threads.unwrap_or_else(spare).max(1);
            Network::load(&runtime, &model::graph_in(&folder)?, threads)
        });
        let network = network.await?;

        match (network.fixed_size, self.size) {
            (Some((width, height)), Some(size)) if size != width.min(height) => {
                return Err(Fault::Setting(format!("it takes no size but {width}×{height}")));
            }
            (Some((width, height)), _) => config.size = Size::Exact(width, height),
            (None, Some(size)) => config.size = config.size.with_shorter_edge(size),
            (None, None) => {}
        }
        Ok(Detector { network: Mutex::new(network), config, min_score: self.min_score })
    }
}

impl fmt::Debug for DetectorBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DetectorBuilder")
            .field("model", &self.model)
            .field("labels", &self.labels)
            .field("min_score", &self.min_score)
            .finish_non_exhaustive()
    }
}
