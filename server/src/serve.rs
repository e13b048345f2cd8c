//! `tympan serve`: sockets, routes and shutdown.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZeroU32;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use axum::routing::get;
use axum::serve::ListenerExt;
use axum::{Router, middleware};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tympan::rooms::Rooms;
use tympan::sip::Gateway;
use tympan::transcode::Transcoder;
use tympan::webrtc::{IceServer, Transport};

use crate::media_folder::MediaFolder;
use crate::secret::Secret;
use crate::settings::{
    DEFAULT_DATA, DEFAULT_LISTEN, DEFAULT_RTC_PORT, DEFAULT_TURN_LIFETIME, Settings,
};
use crate::signals::StopSignals;
use crate::{access, api, page};

/// The id of the transcoder that every room has.
pub(crate) const TRANSCODER: &str = "transcoder";

/// How long replies that are under way may take once the rooms have stopped.
const LAST_REPLIES: Duration = Duration::from_secs(2);

/// A server that has its ports and folders, and so can no longer fail to start.
pub(crate) struct Server {
    listener: TcpListener,
    address: SocketAddr,
    rtc_address: SocketAddr,
    rtc_protocols: Vec<&'static str>,
    sip: Option<Gateway>,
    rooms: Rooms,
    routes: Router,
    signals: StopSignals,
}

impl Server {
    pub(crate) async fn bind(settings: Settings) -> anyhow::Result<Self> {
        allow_many_open_files();
        let media = MediaFolder::open(settings.media.as_deref())?;
        let listen = settings.listen.unwrap_or(DEFAULT_LISTEN);
        let listener = (TcpListener::bind(listen).await)
            .with_context(|| format!("cannot listen on {listen}"))?;
        let transport = bind_transport(&settings, listen)?;
        let rtc_address = transport.local_addr();
        let protocols = [("UDP", settings.no_rtc_udp), ("TCP", settings.no_rtc_tcp)].into_iter();
        let rtc_protocols = protocols.filter_map(|(name, off)| (!off).then_some(name)).collect();
        let data = settings.data.unwrap_or_else(|| DEFAULT_DATA.into());
        make_writable_folder(&data)
            .with_context(|| format!("cannot write to the data folder {}", data.display()))?;
        let archive = settings.recordings.open(&data)?;
        let secret = Secret::load(&data)?;
        tokio::spawn(archive.clone().keep_tidy());

        let mut rooms = Rooms::builder()
            .service(TRANSCODER, Transcoder::new)
            .create_on_first_use(!settings.no_auto_rooms);
        if let Some(limit) = settings.max_rooms {
            rooms = rooms.limit(limit);
        }
        if !settings.open {
            rooms = rooms.hooks(access::SecretHolders(secret.clone()));
        }
        let rooms = rooms.build();
        let phones = settings.sip.open(settings.public_ip, &rooms).await?;
        let sip = phones.as_ref().map(|phones| phones.gateway.clone());

        let mut hls = tympan::hls::router(rooms.clone());
        if !settings.open {
            hls =
                hls.route_layer(middleware::from_fn_with_state(secret.clone(), access::guard_hls));
        } else if !listen.ip().is_loopback() {
            tracing::warn!("--open: anyone who can reach {listen} can publish and watch");
        }
        let api = api::router(rooms.clone(), media, data, archive, phones)
            .layer(middleware::from_fn_with_state(secret, access::guard_api));
        let routes = Router::new()
            .route("/healthz", get("ok\n"))
            .nest("/api", api)
            .nest("/rooms", tympan::webrtc::router(rooms.clone(), transport).merge(hls))
            .merge(page::router());

        let (address, signals) = (listener.local_addr()?, StopSignals::catch()?);
        Ok(Self { listener, address, rtc_address, rtc_protocols, sip, rooms, routes, signals })
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    pub(crate) fn rooms(&self) -> &Rooms {
        &self.rooms
    }

    /// Serves until a signal, then lets the rooms finish unless a second signal comes.
    pub(crate) async fn run(mut self) -> anyhow::Result<()> {
        let rtc = self.rtc_protocols.iter();
        let rtc: String =
            rtc.map(|name| format!("\nWebRTC on {name} {}", self.rtc_address)).collect();
        println!("Listening on http://{}{rtc}", self.address);
        if let Some(sip) = &self.sip {
            println!("SIP on UDP and TCP {}", sip.local_addr());
        }

        // Nagle's algorithm would hold the tail of each HLS part for a round trip.
        let listener = self.listener.tap_io(|stream| drop(stream.set_nodelay(true)));
        let (accepting, stopped) = oneshot::channel::<()>();
        let http = axum::serve(listener, self.routes);
        let http =
            tokio::spawn(http.with_graceful_shutdown(async { _ = stopped.await }).into_future());

        self.signals.next().await;
        tracing::info!("shutting down");
        let finish = async {
            // Viewers can still fetch the end of their playlists while the rooms finish.
            let unregister = async {
                if let Some(sip) = &self.sip {
                    sip.shutdown().await;
                }
            };
            tokio::join!(unregister, self.rooms.shutdown());
            drop(accepting);
            _ = tokio::time::timeout(LAST_REPLIES, http).await;
        };
        tokio::select! {
            () = finish => Ok(()),
            () = self.signals.next() => bail!("stopped before the rooms had finished"),
        }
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

fn bind_transport(settings: &Settings, listen: SocketAddr) -> anyhow::Result<Transport> {
    let transport = Transport::builder().port(settings.rtc_port.unwrap_or(DEFAULT_RTC_PORT));
    // A proxy may bring HTTP to loopback, but media comes straight to the public address.
    let mut transport = match settings.public_ip {
        Some(IpAddr::V4(ip)) => transport.address(Ipv4Addr::UNSPECIFIED).public_ip(ip),
        Some(IpAddr::V6(ip)) => transport.address(Ipv6Addr::UNSPECIFIED).public_ip(ip),
        None => transport.address(listen.ip()),
    };
    if let Some(threads) = settings.threads {
        transport = transport.threads(threads.get());
    }
    for url in &settings.ice_servers {
        transport = transport.ice_server(ice_server(url, settings)?);
    }
    Ok(transport.udp(!settings.no_rtc_udp).tcp(!settings.no_rtc_tcp).bind()?)
}

fn ice_server(url: &str, settings: &Settings) -> anyhow::Result<IceServer> {
    if !url.starts_with("turn") {
        return Ok(IceServer::new(url));
    }
    // Not a flag, since other users of the machine can read those.
    let secret = std::env::var("TYMPAN_TURN_SECRET").ok();
    let secret = secret.with_context(|| format!("{url} needs its secret in TYMPAN_TURN_SECRET"))?;
    let seconds = settings.turn_lifetime.map_or(DEFAULT_TURN_LIFETIME, NonZeroU32::get);
    Ok(IceServer::new(url).shared_secret(secret.trim(), Duration::from_secs(seconds.into())))
}
