//! A refused request: its status, and the reason as plain text.

use axum::Extension;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use tympan_engine::{AddError, json};
use tympan_rooms::{Dismissal, JoinError};

use crate::OfferError;
use crate::peer::protocol::Leaving;

/// An extension of the 503 for an offer that this process has no capacity for, by its load or its
/// limit of peers. Another process might take it.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct NoCapacity;

pub(super) struct HttpError {
    status: StatusCode,
    reason: String,
    leaving: Option<Leaving>,
    no_capacity: Option<NoCapacity>,
}

impl HttpError {
    pub(super) fn new(status: StatusCode, reason: impl ToString) -> Self {
        Self { status, reason: reason.to_string(), leaving: None, no_capacity: None }
    }

    pub(super) fn dismissed(why: Dismissal) -> Self {
        Self { leaving: Some(Leaving::after(why)), ..Self::new(StatusCode::NOT_FOUND, why) }
    }

    pub(super) fn no_such_session() -> Self {
        Self::new(StatusCode::NOT_FOUND, "there is no such session, or it has ended")
    }
}

impl IntoResponse for HttpError {
    fn into_response(self) -> Response {
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some([(header::WWW_AUTHENTICATE, "Bearer".into())]),
            // Spread out, so that a crowd does not come back at once.
            StatusCode::SERVICE_UNAVAILABLE => {
                Some([(header::RETRY_AFTER, fastrand::u8(2..=5).to_string())])
            }
            _ => None,
        };
        let code =
            self.leaving.and_then(|code| Some([("tympan-left", json!(code).as_str()?.to_owned())]));
        (self.status, advice, code, self.no_capacity.map(Extension), self.reason + "\n")
            .into_response()
    }
}

impl From<OfferError> for HttpError {
    fn from(error: OfferError) -> Self {
        let status = match error {
            OfferError::Malformed(_) => StatusCode::BAD_REQUEST,
            OfferError::Unusable(_) => StatusCode::UNPROCESSABLE_ENTITY,
            OfferError::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            OfferError::Busy(_)
            | OfferError::TokenBusy(_)
            | OfferError::Overloaded
            | OfferError::Ended => StatusCode::SERVICE_UNAVAILABLE,
        };
        let no_capacity = matches!(error, OfferError::Overloaded).then_some(NoCapacity);
        Self { no_capacity, ..Self::new(status, error) }
    }
}

impl From<JoinError> for HttpError {
    fn from(error: JoinError) -> Self {
        let status = StatusCode::from_u16(error.http_status()).unwrap_or_default();
        let no_capacity = matches!(error, JoinError::TooMany(_)).then_some(NoCapacity);
        Self { no_capacity, ..Self::new(status, error) }
    }
}

impl From<AddError> for HttpError {
    fn from(error: AddError) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}

impl From<getrandom::Error> for HttpError {
    fn from(error: getrandom::Error) -> Self {
        Self::new(StatusCode::INTERNAL_SERVER_ERROR, error)
    }
}
