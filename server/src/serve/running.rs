//! A server's life from its first request: reloading, draining and stopping.

use std::time::Duration;

use anyhow::bail;
use futures::future::OptionFuture;
use nix::sys::signal::Signal;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tympan::media::unblock;
use tympan::rooms::Room;

use super::keeping::RoomKeeper;
use super::{Parts, Server};
use crate::acme::Acme;
use crate::http::Tls;
use crate::signals::StopSignals;
use crate::{cluster, domain, health, overload};

/// How long replies and webhooks that are under way may take once the rooms have stopped.
const LAST_WORDS: Duration = Duration::from_secs(3);
const DRAIN_POLL: Duration = Duration::from_millis(200);

impl Server {
    /// Serves until a signal. Each further signal cuts a step of stopping short.
    pub(crate) async fn run(self) -> anyhow::Result<()> {
        let Self {
            listener,
            node_listener,
            redirect_listener,
            acme_record,
            mut stop_signals,
            mut reload_signal,
            parts,
        } = self;
        let (tasks, stop) = (TaskTracker::new(), CancellationToken::new());
        let mut keeper = RoomKeeper::new(parts.services.clone());
        if let Some(cluster) = &parts.services.cluster {
            tasks.spawn(cluster.clone().keep_reporting(stop.clone()));
            tokio::spawn(cluster::keep_names_apart(
                cluster.clone(),
                parts.services.archive.clone(),
            ));
        } else if let Err(error) = keeper.open_all().await {
            parts.stop_rooms().await;
            return Err(error);
        }
        tokio::spawn(keeper.run(parts.services.draining.clone()));
        tokio::spawn(health::watch(parts.services.clone(), parts.metrics.clone()));
        tokio::spawn(overload::watch(
            parts.services.transport.clone(),
            parts.services.events.clone(),
        ));
        tokio::spawn(parts.services.sessions.clone().keep_saved());

        let routes = parts.routes();
        parts.announce(&listener.origin());
        parts.services.listeners.serve();
        let origin = parts.settings.domain.origin(listener.address().port());
        if let (Some(redirect), Some(origin), Some(tls)) = (redirect_listener, origin, &parts.tls) {
            println!("Redirecting {} to {origin}", redirect.origin());
            println!(
                "The console is at {origin}{}/console",
                parts.settings.path_prefix.clone().unwrap_or_default().as_str()
            );
            let routes = domain::redirect_routes(origin, tls.clone(), parts.services.acme.clone());
            tasks.spawn(redirect.serve(|_| {}, routes, stop.clone()));
        }
        if let Some((acme, record)) = parts.services.acme.clone().zip(acme_record) {
            tokio::spawn(acme.keep(record));
        }
        let listener_turn = listener.turn.clone();
        if let Some(listener) = node_listener {
            println!("Other nodes on {}", listener.origin());
            let routes = (routes.clone().merge(cluster::probe_routes(&parts.services)))
                .merge(cluster::tunnel_route(parts.services.listeners.clone(), listener_turn));
            let edge = parts.services.edge.iter().map(|edge| edge.serve(&parts.services));
            let routes = edge.fold(routes, axum::Router::merge);
            tasks.spawn(listener.serve(parts.preparation(true), routes, stop.clone()));
        }
        tasks.spawn(listener.serve(parts.preparation(false), routes, stop.clone()));
        tasks.close();

        let signal = loop {
            tokio::select! {
                signal = stop_signals.next() => break signal,
                () = reload_signal.next() => parts.reload().await,
            }
        };
        parts.services.draining.cancel();
        if signal == Signal::SIGTERM {
            parts.drain(&mut stop_signals).await;
        }
        tracing::info!("shutting down");
        let finish = async {
            // Viewers can still fetch the end of their playlists while the rooms finish.
            parts.stop_rooms().await;
            stop.cancel();
            parts.services.sessions.save().await;
            _ = timeout(LAST_WORDS, async {
                tokio::join!(tasks.wait(), parts.services.events.finish())
            })
            .await;
            parts.services.events.store_undelivered().await;
        };
        tokio::select! {
            () = finish => Ok(()),
            _ = stop_signals.next() => bail!("stopped before the rooms had finished"),
        }
    }
}

impl Parts {
    fn announce(&self, origin: &str) {
        let settings = &self.settings;
        let is_proxied = settings.public_ip.is_some() || settings.path_prefix.is_some();
        let is_exposed = !settings.listen().ip().is_loopback() || settings.streams.is_exposed();
        if settings.open && (is_proxied || is_exposed) {
            let warning = "--open: ANYONE who can reach this server can publish into every room, and watch it";
            // Also where no filter of logs can hide it.
            println!("\n    WARNING  {warning}\n");
            tracing::warn!("{warning}");
        }
        let protocols = [("UDP", settings.no_rtc_udp), ("TCP", settings.no_rtc_tcp)].into_iter();
        let rtc = protocols.filter(|(_, is_off)| !is_off);
        let rtc: String = rtc
            .map(|(name, _)| format!("\nWebRTC on {name} {}", self.services.transport.local_addr()))
            .collect();
        println!("Listening on {origin}{rtc}");
        // So that `systemctl restart` fails when the start does. Without systemd it does nothing.
        _ = sd_notify::notify(&[sd_notify::NotifyState::Ready]);
    }

    async fn reload(&self) {
        self.services.acme.iter().for_each(Acme::retry_now);
        if self.tls.is_none() && self.settings.keys.token_key_file.is_none() {
            return tracing::info!("SIGHUP: there is no certificate or key file to reload");
        }
        let (tls, authorizer, secret) =
            (self.tls.clone(), self.services.authorizer.clone(), self.secret.clone());
        let reload = move || {
            let keys = authorizer.map_or(Ok(()), |authorizer| authorizer.keys.reload(&secret));
            keys.and(tls.as_ref().map_or(Ok(()), Tls::reload))
        };
        match unblock(reload).await {
            Ok(()) => tracing::info!("reloaded the certificate and the token keys"),
            Err(error) => tracing::error!("going on with what was loaded before: {error:#}"),
        }
    }

    /// Waits for people to leave. Cameras and files never would.
    async fn drain(&self, signals: &mut StopSignals) {
        let has_people = |room: &Room| {
            !room.peers().is_empty()
                || room.engine().endpoints().iter().any(|endpoint| endpoint.role().is_person())
        };
        let emptied = async {
            while self.services.rooms.list().iter().any(has_people) {
                sleep(DRAIN_POLL).await;
            }
        };
        tracing::info!("draining for up to {} s", self.settings.drain_timeout);
        tokio::select! {
            _ = timeout(Duration::from_secs(self.settings.drain_timeout.into()), emptied) => {}
            _ = signals.next() => {}
        }
    }

    async fn stop_rooms(&self) {
        self.services.store.freeze();
        tokio::join!(
            self.services.listeners.drain(),
            self.services.rooms.shutdown(),
            OptionFuture::from(self.services.edge.as_ref().map(|edge| edge.rooms.shutdown())),
            self.services.store.tend()
        );
    }
}
