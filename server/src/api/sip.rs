//! Placing phone calls, pressing their keys, and what became of them.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tympan::Endpoint;
use tympan::rooms::{Join, Purpose, Rooms};
use tympan::sip::{Call, Command, EndReason, Error, Notice, Registration};
use utoipa::ToSchema;

use super::ApiError;
use super::request::{Body, Names};
use super::types::{Built, Described, Options};
use crate::services::Services;
use crate::sip::line::Phones;

const KEPT_CALLS: usize = 1_000;
const KEPT_DIGITS: usize = 64;

/// Places a phone call. Times are in seconds.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct SipOptions {
    /// A number, or a SIP address.
    to: String,
    ring_timeout: Option<u32>,
    media_timeout: Option<u32>,
    alone_timeout: Option<u32>,
}

impl Described for SipOptions {}

#[async_trait]
impl Options for SipOptions {
    async fn build(
        self: Box<Self>,
        services: &Services,
        room: &str,
        id: &str,
    ) -> Result<Built, ApiError> {
        let phones = phones(services)?;
        let mut call = phones.gateway.dial(&self.to).map_err(refusal("to"))?;
        let seconds = |seconds: u32| Duration::from_secs(seconds.into());
        call = self.ring_timeout.map(seconds).into_iter().fold(call, Call::ring_timeout);
        call = self.media_timeout.map(seconds).into_iter().fold(call, Call::media_timeout);
        call = self.alone_timeout.map(seconds).into_iter().fold(call, Call::hang_up_when_alone);
        let member = services.rooms.join(room, Join::new(Purpose::Phone).peer(id)).await?;
        Ok(Built::new(phones.log.follow(room, id, call.member(member))))
    }

    fn is_standing(&self) -> bool {
        false
    }
}

fn phones(services: &Services) -> Result<&Phones, ApiError> {
    let off =
        || ApiError::new(StatusCode::FORBIDDEN, "the server was started without --sip-listen");
    services.listeners.get().ok_or_else(off)
}

fn refusal(field: &str) -> impl Fn(Error) -> ApiError {
    move |error| match error {
        Error::AllLinesBusy | Error::NoMediaPort(_) | Error::ShutDown => {
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, error)
        }
        _ => ApiError::bad_field(field, error),
    }
}

#[derive(Clone, Serialize)]
struct CallView {
    room: String,
    id: String,
    #[serde(flatten)]
    metadata: Value,
    digits: String,
    reason: Option<String>,
    error: Option<String>,
}

impl CallView {
    fn note(&mut self, event: &Notice) {
        if let Some(state) = event.state() {
            self.metadata["state"] = state.into();
        }
        match event {
            Notice::Digit(key) => {
                self.digits.push(*key);
                self.digits.drain(..self.digits.len().saturating_sub(KEPT_DIGITS));
            }
            Notice::Ended(reason) => {
                tracing::info!("call {} in room {} ended: {reason}", self.id, self.room);
                (self.reason, self.error) = match reason {
                    EndReason::Failed(cause) => (Some("failed".into()), Some(cause.clone())),
                    other => (Some(other.to_string()), None),
                };
            }
            _ => {}
        }
    }
}

/// The present calls and the latest that have ended, whose endpoints are gone. Oldest first.
#[derive(Clone, Default)]
pub(crate) struct CallLog(Arc<Mutex<VecDeque<Arc<Mutex<CallView>>>>>);

impl CallLog {
    pub(crate) fn follow(&self, room: &str, id: &str, call: Call) -> Call {
        let view = Arc::new(Mutex::new(CallView {
            room: room.into(),
            id: id.into(),
            metadata: call.metadata(),
            digits: String::new(),
            reason: None,
            error: None,
        }));
        let mut calls = self.0.lock();
        let mut excess = (calls.len() + 1).saturating_sub(KEPT_CALLS);
        calls.retain(|call| {
            let is_dropped = excess > 0 && Arc::strong_count(call) == 1;
            excess -= usize::from(is_dropped);
            !is_dropped
        });
        calls.push_back(view.clone());
        call.on_notice(move |event| view.lock().note(event))
    }

    fn views(&self) -> Vec<CallView> {
        let mut calls = self.0.lock();
        // One that is gone without having ended never got into its room.
        calls.retain(|call| Arc::strong_count(call) > 1 || call.lock().reason.is_some());
        calls.iter().map(|call| call.lock().clone()).collect()
    }
}

/// Show the registration, and present and past phone calls
#[utoipa::path(
    get, path = "/sip", operation_id = "showPhones", tag = "phones",
    responses((status = OK, description = "`address`, `registration`, `error` and `calls`", body = Object))
)]
pub(super) async fn show(State(services): State<Services>) -> Result<Json<Value>, ApiError> {
    let Phones { gateway, log, .. } = phones(&services)?;
    let (registration, error) = match gateway.registration() {
        Registration::Pending => ("pending", None),
        Registration::Registered => ("registered", None),
        Registration::Refused => ("refused", None),
        Registration::Failed(cause) => ("failed", Some(cause)),
        _ => ("off", None),
    };
    let (address, calls) = (gateway.local_addr(), log.views());
    Ok(Json(
        json!({ "address": address, "registration": registration, "error": error, "calls": calls }),
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CallCommands)]
pub(super) struct Commands {
    hold: Option<bool>,
    digits: Option<String>,
}

/// Hold a phone call, or press its keys
#[utoipa::path(
    post, path = "/rooms/{room}/endpoints/{id}/sip", operation_id = "commandCall", tag = "phones",
    request_body = Commands,
    responses((status = ACCEPTED, description = "It is being done"))
)]
pub(super) async fn command(
    State(rooms): State<Rooms>,
    Names((room, id)): Names<(String, String)>,
    Body(Commands { hold, digits }): Body<Commands>,
) -> Result<StatusCode, ApiError> {
    let missing =
        || ApiError::new(StatusCode::NOT_FOUND, format!("room {room:?} has no call {id:?}"));
    let call = rooms.get(&room)?.engine().endpoint::<Call>(&id).ok_or_else(missing)?;
    let digits = digits.map(|text| text.parse()).transpose().map_err(refusal("digits"))?;
    let hold = hold.map(|hold| if hold { Command::Hold } else { Command::Resume });
    for command in hold.into_iter().chain(digits.map(Command::SendDigits)) {
        call.send(command).await.map_err(|_| missing())?;
    }
    Ok(StatusCode::ACCEPTED)
}
