//! The ports of protocols other than HTTP and WebRTC. A new one is its own file, with an
//! implementation of [`Listener`], and one line in [`Listeners::bind`].

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use futures::future::join_all;
use tympan::rooms::Rooms;

use crate::http::Tls;
use crate::settings::Settings;

#[async_trait]
pub(crate) trait Listener: Any + Send + Sync {
    /// Takes its port, if the settings ask for one.
    async fn bind(
        settings: &Settings,
        tls: Option<&Tls>,
        rooms: &Rooms,
    ) -> anyhow::Result<Option<Self>>
    where
        Self: Sized;

    /// Its line among those that the server prints at its start.
    fn announcement(&self) -> String;

    /// Puts those who come into their rooms, until it has been drained.
    async fn serve(&self);

    /// Takes nobody new, and ends what it has, while the rooms are stopping.
    async fn drain(&self);
}

#[derive(Clone, Default)]
pub(crate) struct Listeners(Vec<Arc<dyn Listener>>);

impl Listeners {
    #[cfg_attr(not(feature = "sip"), expect(unused, reason = "this build has no listener"))]
    pub(super) async fn bind(
        settings: &Settings,
        tls: Option<&Tls>,
        rooms: &Rooms,
    ) -> anyhow::Result<Self> {
        let mut all = Self::default();
        #[cfg(feature = "sip")]
        all.add::<crate::sip::line::Phones>(settings, tls, rooms).await?;
        Ok(all)
    }

    #[cfg_attr(not(feature = "sip"), expect(unused, reason = "this build has no listener"))]
    async fn add<L: Listener>(
        &mut self,
        settings: &Settings,
        tls: Option<&Tls>,
        rooms: &Rooms,
    ) -> anyhow::Result<()> {
        self.0.extend(L::bind(settings, tls, rooms).await?.map(|bound| Arc::new(bound) as _));
        Ok(())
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
