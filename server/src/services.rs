//! The parts of a running server that its routes, hooks and background tasks share.

use std::path::PathBuf;

use axum::extract::FromRef;
use tokio_util::sync::CancellationToken;
use tympan::recording::Archive;
use tympan::rooms::Rooms;
use tympan::webrtc::Transport;

use crate::access::Authorizer;
use crate::acme::Acme;
use crate::cluster::Cluster;
use crate::declared::DeclaredRooms;
use crate::edge::Edge;
use crate::events::Events;
#[cfg(feature = "ffmpeg")]
use crate::media_folder::MediaFolder;
use crate::serve::Listeners;
use crate::sessions::Sessions;
use crate::store::Store;

#[derive(Clone)]
pub(crate) struct Services {
    pub(crate) rooms: Rooms,
    pub(crate) store: Store,
    pub(crate) declared: DeclaredRooms,
    /// `None` on an open server.
    pub(crate) authorizer: Option<Authorizer>,
    #[cfg(feature = "ffmpeg")]
    pub(crate) media: MediaFolder,
    #[cfg(feature = "ffmpeg")]
    pub(crate) mixes: crate::api::SharedMixes,
    pub(crate) data: PathBuf,
    pub(crate) archive: Archive,
    pub(crate) listeners: Listeners,
    pub(crate) events: Events,
    pub(crate) cluster: Option<Cluster>,
    pub(crate) edge: Option<Edge>,
    pub(crate) sessions: Sessions,
    pub(crate) acme: Option<Acme>,
    pub(crate) transport: Transport,
    pub(crate) draining: CancellationToken,
    pub(crate) largest_body: usize,
}

/// Lets a handler ask for only the part that it uses.
macro_rules! parts {
    ($($field:ident: $part:ty),*) => {$(
        impl FromRef<Services> for $part {
            fn from_ref(services: &Services) -> Self {
                services.$field.clone()
            }
        }
    )*};
}

parts!(rooms: Rooms, archive: Archive, events: Events, sessions: Sessions);
