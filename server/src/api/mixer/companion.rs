//! The mixer that an HLS endpoint or a restream asks for with `mix`.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use serde_json::Value;
use tympan::mixer::{Command, Look, Mixer};
use tympan::{AddError, BoxedEndpoint, Engine, Handle, Outcome};

use super::{MixerOptions, refuse};
use crate::api::ApiError;
use crate::api::request::fields;
use crate::services::Services;

/// Time for a publisher to reload its page, as HLS and a restream allow without a mix.
const LINGER_FOR_HLS: Duration = Duration::from_secs(20);
const LINGER_FOR_RESTREAMS: Duration = Duration::from_secs(60);
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// A mixer that comes and goes with the endpoints that show it.
pub(in crate::api) enum Companion {
    /// That of an HLS endpoint, which ends with it and is started anew.
    Own(String, Box<Mixer>),
    Shared(Arc<SharedMix>),
}

/// The one mixer of a room's restreams that ask for the same mix.
pub(in crate::api) struct SharedMix {
    room: String,
    pub(super) id: String,
    linger: Option<Duration>,
    pub(super) recipe: Mutex<(MixerOptions, Look)>,
}

#[derive(Clone, Default)]
pub(crate) struct SharedMixes(Arc<Mutex<Vec<Weak<SharedMix>>>>);

impl SharedMixes {
    /// Those of `room` with these options.
    pub(super) fn like(&self, room: &str, options: &MixerOptions) -> Vec<Arc<SharedMix>> {
        let mut all = self.0.lock();
        all.retain(|mix| mix.strong_count() > 0);
        let is_alike = |mix: &Arc<SharedMix>| mix.room == room && mix.recipe.lock().0 == *options;
        all.iter().filter_map(Weak::upgrade).filter(is_alike).collect()
    }
}

impl MixerOptions {
    /// `mix` is `true`, `false`, or the options of a mixer.
    pub(super) fn of_mix(mix: Value) -> Result<Option<Self>, ApiError> {
        match mix {
            Value::Null | Value::Bool(false) => Ok(None),
            Value::Bool(true) => Ok(Some(Self::default())),
            Value::Object(_) => fields(mix).map(Some),
            _ => Err(refuse("it must be true, false or the options of a mixer")),
        }
    }

    /// A slate is there to be shown for as long as nobody is live.
    fn lingering(
        &self,
        look: Look,
        given: Option<Duration>,
        usual: Duration,
    ) -> Result<Mixer, ApiError> {
        let linger = given.or(self.slate.is_none().then_some(usual));
        Ok(linger.into_iter().fold(self.mixer(look)?, Mixer::linger))
    }
}

impl Companion {
    pub(in crate::api) async fn own(
        services: &Services,
        id: String,
        mix: Value,
        linger: Option<Duration>,
    ) -> Result<Option<Self>, ApiError> {
        let Some(options) = MixerOptions::of_mix(mix)? else { return Ok(None) };
        let mixer =
            options.lingering(options.look(&services.media).await?, linger, LINGER_FOR_HLS)?;
        options.need_encoder()?;
        Ok(Some(Self::Own(id, Box::new(mixer))))
    }

    pub(in crate::api) async fn shared(
        services: &Services,
        room: &str,
        mix: Value,
        linger: Option<Duration>,
    ) -> Result<Option<Self>, ApiError> {
        static MADE: AtomicU64 = AtomicU64::new(1);
        /// So that restreams which are restored side by side find each other.
        static TURN: Mutex<()> = Mutex::new(());
        let Some(options) = MixerOptions::of_mix(mix)? else { return Ok(None) };
        let look = options.look(&services.media).await?;
        drop(options.mixer(look.clone())?);
        let _turn = TURN.lock();
        let known = services.mixes.like(room, &options).into_iter().find(|it| it.linger == linger);
        if let Some(known) = known {
            return Ok(Some(Self::Shared(known)));
        }
        options.need_encoder()?;
        // With a dot, which no id from the API has.
        let id = format!("mix.{}", MADE.fetch_add(1, Ordering::Relaxed));
        let recipe = Mutex::new((options, look));
        let mix = Arc::new(SharedMix { room: room.into(), id, linger, recipe });
        services.mixes.0.lock().push(Arc::downgrade(&mix));
        Ok(Some(Self::Shared(mix)))
    }

    pub(in crate::api) fn id(&self) -> &str {
        match self {
            Self::Own(id, _) => id,
            Self::Shared(mix) => &mix.id,
        }
    }

    /// Joins `user` in its room, or else takes it out again.
    pub(in crate::api) fn join(
        self,
        engine: &Engine,
        user: Handle<BoxedEndpoint>,
    ) -> Result<(), ApiError> {
        let (id, mixer) = match self {
            Self::Own(id, mixer) => (id, *mixer),
            Self::Shared(mix) => {
                tokio::spawn(mix.serve(engine.clone(), user));
                return Ok(());
            }
        };
        // That of an earlier endpoint with the same id may not have ended yet.
        if engine.endpoint::<Mixer>(&id).is_some() {
            _ = engine.remove_endpoint(&id);
        }
        let mixer = engine.add_endpoint(id, mixer);
        let mixer = mixer.inspect_err(|_| _ = engine.remove_endpoint(user.id()))?;
        tokio::spawn(async move {
            user.ended().await;
            _ = mixer.send(Command::finish()).await;
        });
        Ok(())
    }
}

impl SharedMix {
    /// Each user sees to it that the mixer runs, and the last to go removes it.
    async fn serve(self: Arc<Self>, engine: Engine, user: Handle<BoxedEndpoint>) {
        tokio::select! {
            _ = user.ended() => {}
            () = self.keep_running(&engine) => {}
        }
        if let Some(mix) = Arc::into_inner(self) {
            _ = engine.remove_endpoint(&mix.id);
        }
    }

    /// The mixer ends when its publishers have left, and another waits for the next.
    async fn keep_running(&self, engine: &Engine) {
        loop {
            let (options, look) = self.recipe.lock().clone();
            let Ok(mixer) = options.lingering(look, self.linger, LINGER_FOR_RESTREAMS) else {
                return;
            };
            let running = match engine.add_endpoint(&*self.id, mixer) {
                Ok(added) => Some(added),
                Err(AddError::Duplicate(_)) => engine.endpoint::<Mixer>(&self.id),
                Err(_) => return,
            };
            match running {
                Some(mixer) if mixer.ended().await == Outcome::Finished => {}
                _ => tokio::time::sleep(RETRY_AFTER).await,
            }
        }
    }
}
