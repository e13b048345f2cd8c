//! `tympan serve`: putting the parts together.

pub(crate) mod check;
mod keeping;
mod listeners;
mod routes;
mod running;
mod transport;

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use anyhow::Context;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio_util::sync::CancellationToken;
use tympan::rooms::Rooms;
use tympan::streaming::Gate;
#[cfg(feature = "ffmpeg")]
use tympan::transcode::Transcoder;

#[cfg(any(feature = "rtmp", feature = "rtsp", feature = "sip", feature = "srt"))]
pub(crate) use self::listeners::Listener;
pub(crate) use self::listeners::{Listeners, Wiring};
use crate::access::{Authorizer, Keys, PublicRooms, Secret};
use crate::acme::{self, Acme};
use crate::archive;
use crate::cluster::{self, Cluster, Local, Registry};
use crate::declared::DeclaredRooms;
use crate::edge::Edge;
use crate::events::Events;
use crate::hooks::ServerHooks;
use crate::http::{ConnectionLimits, HttpListener, Tls, Turn};
#[cfg(feature = "ffmpeg")]
use crate::media_folder::MediaFolder;
use crate::metrics::Metrics;
use crate::services::Services;
use crate::sessions::Sessions;
use crate::settings::Settings;
use crate::signals::{ReloadSignal, StopSignals, survive_file_size_limit};
use crate::store::Store;

/// The id of the transcoder that every room has.
pub(crate) const TRANSCODER: &str = "transcoder";

/// The kind of the endpoints that make the stream of a room's restreams and its SRT and RTSP viewers.
pub(crate) const PROGRAM: &str = "program";

/// An audience as the engine needs it, so that its tracks are converted for those who may see them.
pub(crate) fn with_transcoder(audience: &[String]) -> impl Iterator<Item = &str> {
    audience.iter().map(String::as_str).chain([TRANSCODER])
}

/// A server that has its ports and folders.
pub(crate) struct Server {
    listener: HttpListener,
    /// For the other nodes.
    node_listener: Option<HttpListener>,
    /// Port 80, with a domain.
    redirect_listener: Option<HttpListener>,
    /// What was kept of ACME.
    acme_record: Option<acme::Record>,
    stop_signals: StopSignals,
    reload_signal: ReloadSignal,
    parts: Parts,
}

struct Parts {
    settings: Settings,
    secret: Secret,
    tls: Option<Tls>,
    services: Services,
    metrics: Metrics,
}

impl Server {
    pub(crate) async fn bind(
        mut settings: Settings,
        declared: DeclaredRooms,
    ) -> anyhow::Result<Self> {
        settings.check()?;
        settings.follow_domain().await;
        let (limits, data) = (&settings.limits, settings.keys.data.clone());
        let reload_signal = ReloadSignal::catch()?;
        allow_many_open_files();
        survive_file_size_limit()?;
        #[cfg(feature = "ffmpeg")]
        limits.impose_on_codecs();
        #[cfg(feature = "ffmpeg")]
        let media = MediaFolder::open(settings.media.as_deref())?;
        let tls = Tls::load(&settings.tls, settings.domain.domain.is_some())?;
        let connections =
            ConnectionLimits::new(limits.max_half_open.get(), settings.cluster.is_on());
        let mut listener = HttpListener::bind(settings.listen(), tls.clone(), connections).await?;
        let redirect_listener = match settings.domain.redirect_address(settings.listen()) {
            Some(address) => Some(HttpListener::bind(address, None, connections.small()).await?),
            None => None,
        };
        let (registry, node_listener) = settings.cluster.open(connections).await?.unzip();
        let port = listener.address().port();
        let transport = transport::bind(&settings, port, registry.as_ref().map(Registry::me))?;
        make_writable_folder(&data)
            .with_context(|| format!("cannot write to the data folder {}", data.display()))?;
        let (archive, secret) = (settings.recordings.open(&data)?, Secret::load(&data)?);
        let (acme, acme_record) =
            Acme::open(&settings.domain, &data, tls.as_ref(), registry.clone())?.unzip();
        let keys = (!settings.open).then(|| Keys::load(&settings.keys, Ok(secret.clone())));
        let keys = keys.transpose()?;
        let (metrics, draining) = (Metrics::default(), CancellationToken::new());
        let events = Events::new(&settings.webhooks, &data, &metrics)?;
        let store = Store::open(&data, registry.clone())?;
        let authorizer = keys.map(|keys| Authorizer {
            keys,
            public: PublicRooms::default(),
            store: store.clone(),
        });
        tokio::spawn(archive::tell_of_deletions(
            archive.deletions(),
            events.clone(),
            metrics.clone(),
        ));
        tokio::spawn(archive.clone().keep_tidy());

        let hooked_services = Arc::<OnceLock<_>>::default();
        let hooks = ServerHooks {
            services: hooked_services.clone(),
            registry: registry.clone(),
            draining: draining.clone(),
            metrics: metrics.clone(),
        };
        let any_rooms = Rooms::builder()
            .max_rooms(limits.max_rooms)
            .max_peers(limits.max_peers)
            .max_sessions_per_subject(limits.max_sessions_per_sub)
            .max_sessions_per_token(limits.max_sessions_per_token);
        #[cfg(feature = "ffmpeg")]
        let any_rooms = {
            let ladder = settings.transcode_ladder.clone();
            any_rooms.service(TRANSCODER, move || Transcoder::new().ladder(ladder.clone()))
        };
        let rooms =
            any_rooms.clone().hooks(hooks).create_on_first_use(!settings.no_auto_rooms).build();
        let edge = (settings.cluster.node_listen)
            .map(|address| {
                Edge::bind(address, &secret, (any_rooms, &rooms), hooked_services.clone())
            })
            .transpose()?;
        let cluster = match registry.zip(edge.as_ref()) {
            Some((registry, edge)) => {
                let local = Local {
                    rooms: rooms.clone(),
                    mirrored_rooms: edge.rooms.clone(),
                    store: store.clone(),
                    transport: transport.clone(),
                    threads: settings.threads(),
                    draining: draining.clone(),
                    metrics: metrics.clone(),
                };
                Some(Cluster::join(registry, local).await?)
            }
            None => None,
        };
        listener.turn = settings
            .turn_url(port)
            .map(|_| Turn { transport: transport.clone(), cluster: cluster.clone() });
        let mut gate = Gate::from(rooms.clone());
        if let Some(cluster) = cluster.clone() {
            let authorizer = authorizer.clone();
            gate = gate
                .forward(move |knock| cluster::tunnel(cluster.clone(), authorizer.clone(), knock));
        }
        let wiring = Wiring { settings: &settings, tls: tls.as_ref(), rooms: &rooms, gate };
        let listeners = Listeners::bind(&wiring).await?;
        let largest_body = limits.max_request_bytes;
        let services = Services {
            rooms,
            store,
            declared,
            authorizer,
            #[cfg(feature = "ffmpeg")]
            media,
            #[cfg(feature = "ffmpeg")]
            mixes: Default::default(),
            sessions: Sessions::open(&data),
            data,
            archive,
            listeners,
            events,
            cluster,
            edge,
            acme,
            transport,
            draining,
            largest_body,
        };
        hooked_services.get_or_init(|| services.clone());
        let stop_signals = StopSignals::catch()?;
        let parts = Parts { settings, secret, tls, services, metrics };
        Ok(Self {
            listener,
            node_listener,
            redirect_listener,
            acme_record,
            stop_signals,
            reload_signal,
            parts,
        })
    }

    #[cfg(feature = "ffmpeg")]
    pub(crate) fn address(&self) -> std::net::SocketAddr {
        self.listener.address()
    }

    #[cfg(feature = "ffmpeg")]
    pub(crate) fn rooms(&self) -> &Rooms {
        &self.parts.services.rooms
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
