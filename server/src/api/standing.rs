//! Adding endpoints, and keeping those that are meant to stay: cameras, recorders, HLS, mixers,
//! restreams, detectors and looped files.

use std::sync::Arc;
use std::time::Duration;

use serde_json::Value;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tympan::rooms::Room;
use tympan::{AddError, BoxedEndpoint, Endpoint, Handle, Outcome};

use super::endpoints::EndpointView;
use super::types::Built;
use super::{ApiError, NewEndpoint};
use crate::services::Services;
use crate::store::{Run, Standing};

/// How long a room that is being restored stays shut for its endpoints. A model takes longer.
const HEAD_START: Duration = Duration::from_secs(3);
const RETRY_EVERY: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Origin {
    Api,
    /// The file brings it back by itself, so it is not stored.
    SettingsFile,
}

impl Services {
    /// `body` is what `new` was read from.
    pub(crate) async fn add_endpoint(
        &self,
        room: &str,
        new: NewEndpoint,
        body: Value,
        origin: Origin,
    ) -> Result<EndpointView, ApiError> {
        self.restore_room(room).await?;
        if let Some(known) = self.known_endpoint(room, &new.id, &body) {
            return known;
        }
        let (is_standing, is_live_hls) = (new.options.is_standing(), new.as_live_hls().is_some());
        // A disk that is full at the start must not keep the server from starting.
        let (may_wait, id) = (origin == Origin::SettingsFile && new.is_recorder(), new.id.clone());
        let built = match new.build(self, room).await {
            Err(error) if may_wait && error.is_server_error() => {
                let room = self.rooms.get(room)?;
                self.keeper(&room, &self.run_of(&room)?, id.clone(), body, true).spawn(None, None);
                return Ok(EndpointView::starting(&id, "recording", Value::Null));
            }
            built => built?,
        };
        let view = EndpointView::starting(&id, built.endpoint.kind(), built.endpoint.metadata());
        let room = self.rooms.get_or_create(room).await?;
        let run = self.run_of(&room)?;
        let running = built.join(&room, &id)?;
        if is_standing && origin == Origin::Api {
            self.store.change(room.name(), |record| {
                record.hls = is_live_hls.then(|| body.clone()).or(record.hls.take());
                record.endpoints.push(body.clone());
            });
        }
        if is_standing {
            self.keeper(&room, &run, id, body, false).spawn(Some(running), None);
        }
        self.store.save(room.name()).await;
        Ok(view)
    }

    /// The answer for an id that stands already. A back end that adds its endpoints anew after a
    /// restart finds them there.
    fn known_endpoint(
        &self,
        room: &str,
        id: &str,
        body: &Value,
    ) -> Option<Result<EndpointView, ApiError>> {
        let run = self.store.run_of(room)?;
        let is_repeat = run.standing.lock().get(id).map(|it| it.is_restored && it.body == *body)?;
        if !is_repeat {
            return Some(Err(AddError::Duplicate(id.into()).into()));
        }
        let view = self.rooms.get(room).ok().and_then(|room| EndpointView::of(room.engine(), id));
        let r#type = body["type"].as_str().unwrap_or_default();
        Some(Ok(view.unwrap_or_else(|| EndpointView::starting(id, r#type, Value::Null))))
    }

    /// Brings back the endpoints of a room's record, before anyone can find the room.
    pub(crate) async fn restore_endpoints(&self, room: &Room, run: &Arc<Run>) {
        let (hls, bodies) =
            self.store.read(room.name(), |it| (it.hls.clone(), it.endpoints.clone()));
        if let Some(hls) = hls.and_then(|body| NewEndpoint::parse(body).ok()) {
            hls.configure_hls(self, room);
        }
        let (trying, mut tried) = mpsc::channel(1);
        for body in bodies {
            let id = body["id"].as_str().unwrap_or_default().to_owned();
            self.keeper(room, run, id, body, true).spawn(None, Some(trying.clone()));
        }
        drop(trying);
        _ = timeout(HEAD_START, tried.recv()).await;
    }

    /// Removes a restored endpoint whose id the settings file has since taken.
    pub(crate) fn make_way_for(&self, room: &str, declared: &NewEndpoint) {
        if let Ok(room) = self.rooms.get(room)
            && self.forget_standing(&room, &declared.id)
        {
            _ = room.engine().remove_endpoint(&declared.id);
        }
    }

    /// Keeps an endpoint from being brought back. Says whether it would have been.
    pub(super) fn forget_standing(&self, room: &Room, id: &str) -> bool {
        let standing = self.run_of(room).ok().and_then(|run| run.standing.lock().remove(id));
        standing
            .inspect(|standing| {
                standing.deleted.cancel();
                self.store.change(room.name(), |record| record.forget_endpoint(id));
            })
            .is_some()
    }

    fn keeper(
        &self,
        room: &Room,
        run: &Arc<Run>,
        id: String,
        body: Value,
        is_restored: bool,
    ) -> Keeper {
        let deleted = run.ended.child_token();
        let standing = Standing { body, is_restored, failure: None, deleted: deleted.clone() };
        run.standing.lock().insert(id.clone(), standing);
        Keeper { services: self.clone(), room: room.clone(), run: run.clone(), id, deleted }
    }
}

impl Built {
    fn join(self, room: &Room, id: &str) -> Result<Handle<BoxedEndpoint>, ApiError> {
        let added = room.engine().add_endpoint(id, self.endpoint)?;
        self.mixer.map(|mixer| mixer.join(room.engine(), added.clone())).transpose()?;
        Ok(added)
    }
}

/// Watches over one standing endpoint, until it is deleted or its room's run is over.
struct Keeper {
    services: Services,
    room: Room,
    run: Arc<Run>,
    id: String,
    deleted: CancellationToken,
}

impl Keeper {
    /// `first_try` is dropped once the endpoint has started, or has failed to.
    fn spawn(self, running: Option<Handle<BoxedEndpoint>>, first_try: Option<mpsc::Sender<()>>) {
        tokio::spawn(async move {
            self.deleted.run_until_cancelled(self.keep(running, first_try)).await
        });
    }

    async fn keep(
        &self,
        mut running: Option<Handle<BoxedEndpoint>>,
        mut first_try: Option<mpsc::Sender<()>>,
    ) {
        loop {
            let endpoint = match running.take() {
                Some(endpoint) => endpoint,
                None => self.start(first_try.take()).await,
            };
            let outcome = endpoint.ended().await;
            // Whether that is the end of it is for the room's record to say.
            if self.room.engine().is_shut_down() {
                return;
            }
            let has_failed = outcome != Outcome::Finished;
            let goes_on = |new: NewEndpoint| new.options.restarts(has_failed);
            if !self.request().is_ok_and(goes_on) {
                break;
            }
            self.change(|standing| standing.is_restored = true);
            if let Outcome::Crashed(reason) = outcome {
                self.change(|standing| standing.failure = Some(reason));
            }
            if has_failed {
                sleep(RETRY_EVERY).await;
            }
        }
        if !self.deleted.is_cancelled() {
            self.services.forget_standing(&self.room, &self.id);
            self.services.store.save(self.room.name()).await;
        }
    }

    /// As it stands now, since a mix may have been changed.
    fn request(&self) -> Result<NewEndpoint, ApiError> {
        let body = self.run.standing.lock().get(&self.id).map(|standing| standing.body.clone());
        NewEndpoint::parse(body.unwrap_or_default())
    }

    fn change(&self, change: impl FnOnce(&mut Standing)) {
        self.run.standing.lock().get_mut(&self.id).map(change);
    }

    /// What it needs may come later: a file, a free encoder, or its id.
    async fn start(&self, mut first_try: Option<mpsc::Sender<()>>) -> Handle<BoxedEndpoint> {
        let (room, mut reported) = (self.room.name(), None);
        loop {
            let start = async {
                let new = self.request()?.for_another_run(&self.id);
                new.build(&self.services, room).await?.join(&self.room, &self.id)
            };
            let error = match start.await {
                Ok(endpoint) => {
                    self.change(|standing| standing.failure = None);
                    return endpoint;
                }
                Err(error) => error,
            };
            drop(first_try.take());
            let reason = error.to_string();
            self.change(|standing| standing.failure = Some(reason.clone()));
            if !self.room.engine().is_shut_down()
                && reported.replace(reason.clone()).as_ref() != Some(&reason)
            {
                tracing::error!(
                    room,
                    endpoint = self.id,
                    reason,
                    "cannot restore an endpoint, and will go on trying"
                );
            }
            sleep(RETRY_EVERY).await;
        }
    }
}
