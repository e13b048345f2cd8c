//! Changing the layout and the look of a mix while it runs.

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::{Map, Value};
use tympan::mixer::{Command, Mixer};
use utoipa::ToSchema;

use super::MixerOptions;
use super::look::{NameTagOptions, OverlayOptions};
use crate::api::ApiError;
use crate::api::endpoints::not_found;
use crate::api::hls::mixer_id;
use crate::api::request::{Body, Names, fields};
use crate::services::Services;

/// Each field that is given replaces the mixer's, and `null` restores its default.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[expect(dead_code, reason = "it checks a request, whose JSON is what is stored")]
struct MixChange {
    layout: Option<String>,
    background: Option<String>,
    slate: Option<String>,
    #[schema(inline)]
    overlays: Option<Vec<OverlayOptions>>,
    #[schema(inline)]
    name_tags: Option<NameTagOptions>,
    mute_marks: Option<bool>,
}

/// Change the layout or the look of a mixer, or of the `mix` of an HLS endpoint or a restream
#[utoipa::path(
    patch, path = "/rooms/{room}/endpoints/{id}", operation_id = "changeEndpoint", tag = "endpoints",
    request_body = MixChange,
    responses((status = NO_CONTENT, description = "It holds from the next frame on"))
)]
pub(in crate::api) async fn change(
    State(services): State<Services>,
    Names((name, id)): Names<(String, String)>,
    Body(change): Body<Map<String, Value>>,
) -> Result<StatusCode, ApiError> {
    /// So that no change is lost while another's pictures are being read.
    static TURN: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());
    fields::<MixChange>(change.clone().into())?;
    let _turn = TURN.lock().await;
    let room = services.rooms.get(&name)?;
    let run = services.run_of(&room)?;
    let body = run.standing.lock().get(&id).map(|standing| standing.body.clone());
    let no_mix = || ApiError::new(StatusCode::BAD_REQUEST, format!("{id:?} has no mix to change"));
    let body = match body {
        Some(body) => body,
        None if room.engine().endpoints().iter().any(|it| *it.id() == *id) => return Err(no_mix()),
        None => return Err(not_found(&name, &id)),
    };
    let before = mix_of(&body)?.ok_or_else(no_mix)?;
    let after = mix_of(&changed(body.clone(), &change))?.ok_or_else(no_mix)?;
    let (layout, look) = (after.layout()?, after.look(&services.media).await?);

    let mut mixers = Vec::new();
    match body["type"].as_str() {
        Some("mixer") => mixers.push(id.clone()),
        Some("hls") => mixers.push(mixer_id(&id)),
        _ => services.mixes.like(&name, &before).iter().for_each(|mix| {
            *mix.recipe.lock() = (after.clone(), look.clone());
            mixers.push(mix.id.clone());
        }),
    }
    // Restreams that show the same mix go on doing so.
    let is_restream = |body: &Value| body["type"] == "restream";
    let apply = |other: &mut Value| {
        let is_alike = mix_of(other).is_ok_and(|mix| mix.as_ref() == Some(&before));
        if other["id"] == id || is_alike && is_restream(other) && is_restream(&body) {
            *other = changed(other.take(), &change);
        }
    };
    run.standing.lock().values_mut().for_each(|standing| apply(&mut standing.body));
    services.store.change(&name, |record| record.endpoints.iter_mut().for_each(apply));
    for mixer in mixers.iter().filter_map(|id| room.engine().endpoint::<Mixer>(id)) {
        // One that has just ended is started anew with the change.
        _ = mixer.send(Command::layout(layout)).await;
        _ = mixer.send(Command::look(look.clone())).await;
    }
    services.store.save(&name).await;
    Ok(StatusCode::NO_CONTENT)
}

/// The options of the mixer that an endpoint's request asks for, if any.
fn mix_of(body: &Value) -> Result<Option<MixerOptions>, ApiError> {
    let mut options = body.as_object().cloned().unwrap_or_default();
    options.retain(|key, _| !matches!(&**key, "type" | "id" | "audience"));
    MixerOptions::of_mix(if body["type"] == "mixer" { options.into() } else { body["mix"].clone() })
}

fn changed(mut body: Value, change: &Map<String, Value>) -> Value {
    let options = if body["type"] == "mixer" { &mut body } else { &mut body["mix"] };
    let mut fields = options.as_object().cloned().unwrap_or_default();
    fields.extend(change.clone());
    fields.retain(|_, value| !value.is_null());
    *options = fields.into();
    body
}
