//! The rooms of the settings file.

use std::sync::Arc;

use anyhow::{anyhow, ensure};
use serde_json::Value;
use tympan::rooms::Room;

use crate::api::{ApiError, NewEndpoint, NewRoom, Origin};
use crate::services::Services;
use crate::settings::{Declaration, Entry};

#[derive(Clone, Default)]
pub(crate) struct DeclaredRooms(Arc<[DeclaredRoom]>);

pub(crate) struct DeclaredRoom {
    settings: NewRoom,
    declaration: Declaration,
}

impl DeclaredRooms {
    /// Checks all that can be checked without opening them.
    pub(crate) fn new(declarations: Vec<Declaration>) -> anyhow::Result<Self> {
        let mut rooms = Vec::<DeclaredRoom>::new();
        for declaration in declarations {
            let settings = read(&declaration.room, NewRoom::parse)?;
            let is_new = rooms.iter().all(|other| other.name() != settings.id);
            ensure!(
                is_new,
                "{}: room {:?} is declared twice",
                declaration.room.place_of(Some("id")),
                settings.id
            );
            for endpoint in &declaration.endpoints {
                read(endpoint, NewEndpoint::parse)?;
            }
            rooms.push(DeclaredRoom { settings, declaration });
        }
        Ok(Self(rooms.into()))
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &DeclaredRoom> {
        self.0.iter()
    }

    pub(crate) fn find(&self, name: &str) -> Option<&DeclaredRoom> {
        self.iter().find(|room| room.name() == name)
    }
}

impl DeclaredRoom {
    pub(crate) fn name(&self) -> &str {
        &self.settings.id
    }

    /// Keeps a request that comes before the room's endpoints from starting other HLS than theirs.
    pub(crate) fn configure_hls(&self, services: &Services, room: &Room) {
        let endpoints =
            self.declaration.endpoints.iter().flat_map(|it| read(it, NewEndpoint::parse));
        endpoints.rev().for_each(|new| new.configure_hls(services, room));
    }

    /// An endpoint that fails does not keep the others out. The error is the first.
    pub(crate) async fn open(&self, services: &Services) -> anyhow::Result<()> {
        let Declaration { room, endpoints } = &self.declaration;
        services.open_room(self.settings.clone()).await.map_err(|error| locate(room, &error))?;
        let mut outcome = Ok(());
        for entry in endpoints {
            let (new, body) =
                (read(entry, NewEndpoint::parse)?.for_every_start(), entry.fields.clone());
            services.make_way_for(self.name(), &new);
            let added =
                services.add_endpoint(self.name(), new, body.into(), Origin::SettingsFile).await;
            outcome = outcome.and(added.map(drop).map_err(|error| locate(entry, &error)));
        }
        outcome
    }
}

fn read<T>(entry: &Entry, parse: impl Fn(Value) -> Result<T, ApiError>) -> anyhow::Result<T> {
    parse(entry.fields.clone().into()).map_err(|error| locate(entry, &error))
}

fn locate(entry: &Entry, error: &ApiError) -> anyhow::Error {
    anyhow!("{}: {error}", entry.place_of(error.field()))
}
