//! `tympan serve`: putting the parts together.

mod routes;
mod running;
mod transport;

use std::io;
use std::path::Path;

use anyhow::Context;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio_util::sync::CancellationToken;
use tympan::rooms::Rooms;
#[cfg(feature = "ffmpeg")]
use tympan::transcode::Transcoder;
use tympan::webrtc::Transport;

use crate::access::{Doorkeeper, Keys, PublicRooms, Secret};
use crate::api::Api;
use crate::cluster::Cluster;
use crate::declared::DeclaredRooms;
use crate::events::Events;
use crate::features::Feature;
use crate::hooks::ServerHooks;
use crate::http::{Listener, Tls};
#[cfg(feature = "ffmpeg")]
use crate::media_folder::MediaFolder;
use crate::metrics::Metrics;
use crate::settings::Settings;
use crate::signals::{ReloadSignal, StopSignals};

/// The id of the transcoder that every room has.
pub(crate) const TRANSCODER: &str = "transcoder";

/// A server that has its ports and folders.
pub(crate) struct Server {
    listener: Listener,
    /// For the other nodes.
    node_listener: Option<Listener>,
    stop_signals: StopSignals,
    reload_signal: ReloadSignal,
    parts: Parts,
}

struct Parts {
    settings: Settings,
    declared: DeclaredRooms,
    secret: Secret,
    /// `None` on an open server.
    doorkeeper: Option<Doorkeeper>,
    tls: Option<Tls>,
    transport: Transport,
    api: Api,
    metrics: Metrics,
    draining: CancellationToken,
}

impl Server {
    pub(crate) async fn bind(settings: Settings, declared: DeclaredRooms) -> anyhow::Result<Self> {
        let (limits, data) = (&settings.limits, settings.keys.data.clone());
        allow_many_open_files();
        if settings.media.is_some() {
            Feature::Ffmpeg.needed_for("--media")?;
        }
        settings.sip.check_feature()?;
        #[cfg(feature = "ffmpeg")]
        limits.impose_on_codecs();
        #[cfg(feature = "ffmpeg")]
        let media = MediaFolder::open(settings.media.as_deref())?;
        let tls = Tls::load(&settings.tls)?;
        let listener =
            Listener::bind(settings.listen, tls.clone(), limits.max_half_open.get()).await?;
        let (registry, node_listener) =
            settings.cluster.open(limits.max_half_open.get()).await?.unzip();
        let transport = transport::bind(&settings)?;
        make_writable_folder(&data)
            .with_context(|| format!("cannot write to the data folder {}", data.display()))?;
        let (archive, secret) = (settings.recordings.open(&data)?, Secret::load(&data)?);
        let keys = (!settings.open).then(|| Keys::load(&settings.keys, Ok(secret.clone())));
        let doorkeeper =
            keys.transpose()?.map(|keys| Doorkeeper { keys, public: PublicRooms::default() });
        let (metrics, draining) = (Metrics::default(), CancellationToken::new());
        let events = Events::new(&settings.webhooks, &metrics)?;
        tokio::spawn(archive.clone().keep_tidy());

        let hooks = ServerHooks {
            doorkeeper: doorkeeper.clone(),
            events: events.clone(),
            registry: registry.clone(),
            draining: draining.clone(),
            declared: declared.iter().map(|room| room.name().to_owned()).collect(),
        };
        let rooms = Rooms::builder()
            .hooks(hooks)
            .create_on_first_use(!settings.no_auto_rooms)
            .max_rooms(limits.max_rooms)
            .max_peers(limits.max_peers);
        #[cfg(feature = "ffmpeg")]
        let rooms = rooms.service(TRANSCODER, Transcoder::new);
        let rooms = rooms.build();
        let cluster = match registry {
            Some(registry) => {
                let (rooms, draining, metrics) = (rooms.clone(), draining.clone(), metrics.clone());
                Some(Cluster::join(registry, rooms, settings.threads(), draining, metrics).await?)
            }
            None => None,
        };
        #[cfg(feature = "sip")]
        let phones = settings.sip.open(settings.public_ip, &rooms).await?;
        let largest_body = limits.max_request_bytes;
        let api = Api {
            rooms,
            #[cfg(feature = "ffmpeg")]
            media,
            data,
            archive,
            #[cfg(feature = "sip")]
            phones,
            events,
            cluster,
            largest_body,
        };
        let reload_signal =
            ReloadSignal::catch(tls.is_some() || settings.keys.token_key_file.is_some())?;
        let stop_signals = StopSignals::catch()?;
        let parts = Parts {
            settings,
            declared,
            secret,
            doorkeeper,
            tls,
            transport,
            api,
            metrics,
            draining,
        };
        Ok(Self { listener, node_listener, stop_signals, reload_signal, parts })
    }

    #[cfg(feature = "ffmpeg")]
    pub(crate) fn address(&self) -> std::net::SocketAddr {
        self.listener.address()
    }

    #[cfg(feature = "ffmpeg")]
    pub(crate) fn rooms(&self) -> &Rooms {
        &self.parts.api.rooms
    }
}

/// Each viewer takes a descriptor or two, and the usual soft limit is only 1,024.
fn allow_many_open_files() {
    let raised = getrlimit(Resource::RLIMIT_NOFILE)
        .and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));
    if let Err(error) = raised {
        tracing::debug!(%error, "the limit on open files stays as it is");
    }
}

fn make_writable_folder(folder: &Path) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    tempfile::tempfile_in(folder).map(drop)
}
