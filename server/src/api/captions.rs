//! Adding captions.

use async_trait::async_trait;
use axum::http::StatusCode;
use serde::Deserialize;
use tympan::Selection;
use tympan::captions::{Captions, Fault, Transcriber};
use utoipa::ToSchema;

use super::ApiError;
use super::types::{Built, Described, Options};
use crate::services::Services;

/// Publishes what each speaker says as a text track.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct CaptionsOptions {
    /// A Moonshine or Whisper model: its name on the model hub, or a folder in the media folder.
    model: Option<String>,
    /// The language that is spoken; `en` by default.
    language: Option<String>,
    endpoints: Option<Vec<String>>,
}

impl Described for CaptionsOptions {}

#[async_trait]
impl Options for CaptionsOptions {
    async fn build(
        self: Box<Self>,
        services: &Services,
        _: &str,
        _: &str,
    ) -> Result<Built, ApiError> {
        let mut builder =
            self.language.into_iter().fold(Transcriber::builder(), |it, tag| it.language(tag));
        let name = self.model.clone().unwrap_or_else(|| builder.chosen_model().to_string());
        let refuse =
            |status, cause| ApiError::new(status, format!("cannot use the model {name}: {cause}"));
        if self.model.is_some() {
            let model = services.media.model(&name).await;
            let model = model.map_err(|it| refuse(it.status(), it.to_string()).blaming("model"))?;
            builder = builder.model(model);
        }
        let recognizer = builder.load().await.map_err(|fault| {
            let field = if let Fault::Setting(_) = fault { "language" } else { "model" };
            refuse(status_of(&fault), fault.to_string()).blaming(field)
        })?;
        let selection = self.endpoints.map(Selection::endpoints).unwrap_or_default();
        Ok(Built::new(Captions::new(recognizer).selection(selection)))
    }
}

fn status_of(fault: &Fault) -> StatusCode {
    match fault {
        Fault::Setting(_) | Fault::Model(_) => StatusCode::UNPROCESSABLE_ENTITY,
        Fault::Hub(_) => StatusCode::BAD_GATEWAY,
        Fault::Runtime(_) => StatusCode::NOT_IMPLEMENTED,
        Fault::Cache(_) => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
