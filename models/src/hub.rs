//! Downloading a model from the Hugging Face hub.
//!
//! The `hf-hub` crate puts no bound on a file's size or a server's silence, and its cache would keep
//! a model that we go on to refuse.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, io};

use reqwest::{Client, Response, StatusCode};
use tempfile::TempDir;
use tokio::fs::{self, File};
use tokio::io::AsyncWriteExt;
use tympan_media::unblock;

use crate::{Fault, Model, model};

const DEFAULT_HUB: &str = "https://huggingface.co";
const LONGEST_SILENCE: Duration = Duration::from_secs(60);
/// No more fits in a protocol buffer.
const LARGEST_GRAPH: u64 = 2 << 30;

/// Hears how many bytes have come, and of how many if that is known.
pub type Progress = dyn Fn(u64, Option<u64>) + Send + Sync;

impl Model {
    /// The folder with its files. For one that has yet to be downloaded, that has only `config.json`,
    /// of at most `largest` bytes, and the [`Download`] fetches the rest.
    pub async fn find(&self, largest: u64) -> Result<(PathBuf, Option<Download>), Fault> {
        let name = match self {
            Self::Folder(folder) => return Ok((folder.clone(), None)),
            Self::Hub(name) if Self::on_hub(name).is_some() => name,
            Self::Hub(_) => {
                return Err(Fault::Setting("a name on the hub has the form owner/model".into()));
            }
        };
        let homeless = || Fault::Cache(io::Error::other("neither XDG_CACHE_HOME nor HOME is set"));
        let cached = model::cache().ok_or_else(homeless)?.join("models").join(name);
        if fs::try_exists(&cached).await.unwrap_or(false) {
            return Ok((cached, None));
        }
        tracing::info!("downloading the model {name}");
        let download = Download::begin(name, cached, largest).await?;
        Ok((download.folder().into(), Some(download)))
    }
}

/// A model on its way into the cache. Dropping it leaves nothing.
pub struct Download {
    client: Client,
    /// What the addresses of its files begin with.
    address: String,
    token: Option<String>,
    draft: TempDir,
    target: PathBuf,
}

impl Download {
    async fn begin(name: &str, target: PathBuf, largest: u64) -> Result<Self, Fault> {
        let setting = |name| env::var(name).ok().filter(|value| !value.trim().is_empty());
        let hub = setting("HF_ENDPOINT").unwrap_or_else(|| DEFAULT_HUB.into());
        let address = format!("{}/{name}/resolve/main", hub.trim().trim_end_matches('/'));
        let token = setting("HF_TOKEN").map(|token| token.trim().to_owned());
        // The client reads the system's certificates as it is built.
        let download = unblock(move || {
            let client = Client::builder()
                .user_agent(concat!("tympan/", env!("CARGO_PKG_VERSION")))
                .connect_timeout(LONGEST_SILENCE)
                .read_timeout(LONGEST_SILENCE);
            let client = client.build().map_err(|error| broken("the download", error))?;
            let models = target.ancestors().nth(2).unwrap_or(&target);
            std::fs::create_dir_all(models).map_err(Fault::Cache)?;
            let draft = TempDir::with_prefix_in(".download-", models).map_err(Fault::Cache)?;
            Ok(Self { client, address, token, draft, target })
        });
        let download = download.await?;
        if !download.fetch("config.json", largest, &|_, _| ()).await? {
            return Err(Fault::Model(
                "there is no such folder, and no such model on the hub".into(),
            ));
        }
        Ok(download)
    }

    fn folder(&self) -> &Path {
        self.draft.path()
    }

    /// Fetches an ONNX graph, and says whether the model has it.
    pub async fn fetch_graph(&self, name: &str, progress: &Progress) -> Result<bool, Fault> {
        if !self.fetch(name, LARGEST_GRAPH, progress).await? {
            return Ok(false);
        }
        let file = self.folder().join(name);
        unblock(move || check_self_contained(&file)).await.map(|()| true)
    }

    /// Moves the whole model into the cache, unless another download has got there first.
    pub async fn keep(self) -> Result<(), Fault> {
        unblock(move || {
            std::fs::create_dir_all(self.target.parent().unwrap_or(&self.target))?;
            let moved = std::fs::rename(self.folder(), &self.target);
            moved.or_else(|error| self.target.is_dir().then_some(()).ok_or(error))
        })
        .await
        .map_err(Fault::Cache)
    }

    /// Fetches a file of at most `largest` bytes, and says whether the model has it.
    pub async fn fetch(
        &self,
        name: &str,
        largest: u64,
        progress: &Progress,
    ) -> Result<bool, Fault> {
        let Some(mut reply) = self.ask_for(name).await? else { return Ok(false) };
        let path = self.folder().join(name);
        fs::create_dir_all(path.parent().unwrap_or(&path)).await.map_err(Fault::Cache)?;
        let mut file = File::create(path).await.map_err(Fault::Cache)?;
        let (mut done, total) = (0, reply.content_length());
        while let Some(chunk) = reply.chunk().await.map_err(|error| broken(name, error))? {
            done += chunk.len() as u64;
            if done.max(total.unwrap_or(0)) > largest {
                return Err(Fault::Model(format!("its {name} is over {} MiB", largest >> 20)));
            }
            file.write_all(&chunk).await.map_err(Fault::Cache)?;
            progress(done, total);
        }
        // A failed write shows only at the flush.
        file.flush().await.and(file.sync_all().await).map_err(Fault::Cache)?;
        Ok(true)
    }

    async fn ask_for(&self, name: &str) -> Result<Option<Response>, Fault> {
        let mut request = self.client.get(format!("{}/{name}", self.address));
        // The client leaves it out when the hub redirects to another host.
        if let Some(token) = &self.token {
            request = request.bearer_auth(token);
        }
        let reply = request.send().await.map_err(|error| broken(name, error))?;
        match reply.status() {
            StatusCode::OK => Ok(Some(reply)),
            StatusCode::NOT_FOUND => Ok(None),
            status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
                Err(Fault::Hub(format!(
                    "the hub refuses {name} ({status}): check the name, and for a private or gated \
                 model HF_TOKEN"
                )))
            }
            status => Err(Fault::Hub(format!("the hub answers {status} for {name}"))),
        }
    }
}

/// The address is left out, since one that the hub redirects to holds a signature.
fn broken(what: &str, error: reqwest::Error) -> Fault {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn Error), |&cause| cause.source());
    let root = causes.last().unwrap_or(&error);
    Fault::Hub(format!("{what} cannot be fetched from the hub: {root}"))
}

/// A graph may name other files to read its weights from, which a stranger's must not.
fn check_self_contained(graph: &Path) -> Result<(), Fault> {
    let bytes = std::fs::read(graph).map_err(Fault::Cache)?;
    // That takes this key, after its length: 8, or a padded varint, which ends in 0.
    let names_file = |key: &[u8; 9]| memchr::memmem::find(&bytes, key).is_some();
    if [b"\x08location", b"\x00location"].into_iter().any(names_file) {
        let reason = "its weights are in files beside the graph; download it to a folder yourself";
        return Err(Fault::Model(reason.into()));
    }
    Ok(())
}
