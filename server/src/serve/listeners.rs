//! The ports of protocols other than HTTP and WebRTC. A new one is its own file, with an
//! implementation of [`Listener`], and one line in [`Listeners::bind_each`].

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use futures::future::join_all;
use tympan::rooms::Rooms;
use tympan::streaming::{Duplex, Gate};

use crate::http::Tls;
use crate::settings::Settings;

/// What a listener is connected to.
#[allow(dead_code, reason = "each listener uses a part, and a build may lack any of them")]
pub(crate) struct Wiring<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) tls: Option<&'a Tls>,
    pub(crate) rooms: &'a Rooms,
    /// To the rooms of all nodes.
    pub(crate) gate: Gate,
}

#[async_trait]
pub(crate) trait Listener: Any + Send + Sync {
    /// Takes its port, if the settings ask for one.
    async fn bind(wiring: &Wiring) -> anyhow::Result<Option<Self>>
    where
        Self: Sized;

    /// The name by which other nodes ask for it.
    fn protocol(&self) -> &'static str;

    /// Its line among those that the server prints at its start.
    fn announcement(&self) -> String;

    /// Where encoders and players find it, by the scheme of their URLs.
    fn ports(&self) -> Vec<(String, u16)> {
        Vec::new()
    }

    /// Puts those who come into their rooms, until it has been drained.
    async fn serve(&self);

    /// Serves a client that came to another node, if this protocol's clients are passed on.
    async fn take_over(&self, _tunnel: Box<dyn Duplex>) {}

    /// Ends what would not end with its room, while the rooms are stopping.
    async fn drain(&self) {}
}

type Bound = anyhow::Result<Arc<dyn Listener>>;

#[derive(Clone, Default)]
pub(crate) struct Listeners(Vec<Arc<dyn Listener>>);

#[allow(unused, reason = "a build may have no listener")]
impl Listeners {
    pub(super) async fn bind(wiring: &Wiring<'_>) -> anyhow::Result<Self> {
        Self::bind_each(wiring).await.into_iter().collect::<Result<_, _>>().map(Self)
    }

    /// Each that the settings ask for, or why it cannot be had.
    pub(super) async fn bind_each(wiring: &Wiring<'_>) -> Vec<Bound> {
        let mut all = Vec::new();
        #[cfg(feature = "rtmp")]
        all.extend(Self::bind_one::<crate::streams::rtmp::Ports>(wiring).await);
        #[cfg(feature = "srt")]
        all.extend(Self::bind_one::<tympan::srt::Server>(wiring).await);
        #[cfg(feature = "rtsp")]
        all.extend(Self::bind_one::<tympan::rtsp::Server>(wiring).await);
        #[cfg(feature = "sip")]
        all.extend(Self::bind_one::<crate::sip::line::Phones>(wiring).await);
        all
    }

    async fn bind_one<L: Listener>(wiring: &Wiring<'_>) -> Option<Bound> {
        L::bind(wiring).await.map(|bound| Some(Arc::new(bound?) as _)).transpose()
    }
}

impl Listeners {
    pub(crate) fn speaking(&self, protocol: &str) -> Option<Arc<dyn Listener>> {
        self.0.iter().find(|listener| listener.protocol() == protocol).cloned()
    }

    pub(crate) fn ports(&self) -> impl Iterator<Item = (String, u16)> {
        self.0.iter().flat_map(|listener| listener.ports())
    }

    /// The listener of this type, for its own routes of the API.
    #[cfg(feature = "sip")]
    pub(crate) fn get<L: Listener>(&self) -> Option<&L> {
        self.0.iter().find_map(|listener| (&**listener as &dyn Any).downcast_ref())
    }

    pub(super) fn serve(&self) {
        for listener in self.0.clone() {
            println!("{}", listener.announcement());
            tokio::spawn(async move { listener.serve().await });
        }
    }

    pub(super) async fn drain(&self) {
        join_all(self.0.iter().map(|listener| listener.drain())).await;
    }
}
