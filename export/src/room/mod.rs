//! Makes one track of an export, by playing parts of its script in an offline room.

mod director;
mod outlet;
mod pacer;

use std::time::Duration;

use futures::future::{BoxFuture, FutureExt};
use tokio::sync::{mpsc, watch};
use tympan_endpoint_mixer::Mixer;
use tympan_engine::{Endpoint, Engine, Handle, Kind, Outcome, RoomTime, Selection};

use self::director::Director;
use self::outlet::Outlet;
use crate::Error;
use crate::mp4::Batch;
use crate::recode::Recoder;
use crate::replay::Stage;
use crate::script::Part;

/// How a track is made.
pub(crate) enum Recipe {
    /// As it was recorded.
    Copy(Part),
    /// As H.264 of this size.
    Recode(Part, (u32, u32)),
    Mix(Vec<Part>, Box<Mixer>),
}

/// Ends when an endpoint does.
type Running = BoxFuture<'static, Result<(), Error>>;

/// The frames of a track, which are made for as long as they are taken. An error is the last.
pub(crate) fn play(
    kind: Kind,
    recipe: Recipe,
    stage: Stage,
) -> mpsc::Receiver<Result<Batch, Error>> {
    let (frames, taken) = mpsc::channel(1);
    tokio::spawn(async move {
        let engine = Engine::offline();
        let outcome = tokio::select! {
            () = frames.closed() => Ok(()),
            outcome = run(&engine, kind, recipe, stage, frames.clone()) => outcome,
        };
        if let Err(error) = outcome {
            _ = frames.send(Err(error)).await;
        }
        engine.shutdown(Duration::ZERO).await;
    });
    taken
}

async fn run(
    engine: &Engine,
    kind: Kind,
    recipe: Recipe,
    stage: Stage,
    frames: mpsc::Sender<Result<Batch, Error>>,
) -> Result<(), Error> {
    let parts = match &recipe {
        Recipe::Copy(part) | Recipe::Recode(part, _) => std::slice::from_ref(part),
        Recipe::Mix(parts, _) => parts,
    };
    let [maker, outlet, pacer] = ["maker", "outlet", "pacer"].map(|id| free_id(id, parts));
    let (reached, progress) = watch::channel(RoomTime::ZERO);
    let selection = match recipe {
        Recipe::Copy(_) => Selection::everything(),
        _ => Selection::endpoints([&*maker]),
    };
    let outlet = start(engine, &outlet, Outlet { kind, selection, frames, reached })?;
    let mut director = Director::new(engine, stage.clone());
    let (parts, making): (_, Running) = match recipe {
        Recipe::Copy(part) => (vec![part], Box::pin(async { Ok(()) })),
        Recipe::Recode(part, size) => {
            (vec![part], start(engine, &maker, Recoder::new(size, stage)?)?)
        }
        Recipe::Mix(parts, mixer) => {
            let mut mixer = add(engine, &maker, *mixer)?;
            director.pace(&pacer, mixer.clone(), progress).await?;
            let listen = async move {
                while let Some(notice) = mixer.next_notice().await {
                    stage.warn(notice.to_string());
                }
                finished(&mixer).await
            };
            (parts, listen.boxed())
        }
    };
    engine.start();
    tokio::try_join!(director.play(parts), making, outlet).map(drop)
}

/// An id for one of our own endpoints that nobody in the recording had.
fn free_id(wanted: &str, parts: &[Part]) -> String {
    let mut id = wanted.to_owned();
    while parts.iter().any(|part| part.track().origin == id) {
        id.push('_');
    }
    id
}

fn add<E: Endpoint>(engine: &Engine, id: &str, endpoint: E) -> Result<Handle<E>, Error> {
    engine.add_endpoint(id, endpoint).map_err(|error| Error::Failed(format!("{id:?}: {error}")))
}

fn start(engine: &Engine, id: &str, endpoint: impl Endpoint) -> Result<Running, Error> {
    let endpoint = add(engine, id, endpoint)?;
    Ok(async move { finished(&endpoint).await }.boxed())
}

async fn finished<E>(endpoint: &Handle<E>) -> Result<(), Error> {
    match endpoint.ended().await {
        Outcome::Finished => Ok(()),
        Outcome::Crashed(reason) => Err(Error::Failed(reason)),
        _ => Err(Error::Failed(format!("{:?} did not finish", endpoint.id()))),
    }
}
