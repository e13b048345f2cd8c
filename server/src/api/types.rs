//! The table of the endpoint types that the API adds. A new type is its own file, with an
//! implementation of [`Options`], and one row here.

use std::any::Any;

use async_trait::async_trait;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tympan::{BoxedEndpoint, Endpoint};
use utoipa::PartialSchema;

use super::request::{fields, hint};
use super::{ApiError, Companion};
use crate::features::Missing;
use crate::services::Services;

/// A row: the type's name, its options, and the Cargo feature that it needs, if any.
macro_rules! row {
    ($name:literal, $options:ty) => {
        ($name, Ok(EndpointType::of::<$options>()))
    };
    ($name:literal, $options:ty, $feature:tt) => {
        cfg_select! {
            feature = $feature => row!($name, $options),
            _ => ($name, Err($feature)),
        }
    };
}

const TYPES: &[(&str, Result<EndpointType, &str>)] = &[
    row!("captions", super::captions::CaptionsOptions, "captions"),
    row!("file", super::file::FileOptions, "ffmpeg"),
    row!("hls", super::hls::HlsOptions),
    row!("mixer", super::mixer::MixerOptions, "ffmpeg"),
    row!("recording", super::recordings::RecordingOptions),
    row!("restream", super::restream::RestreamOptions),
    row!("rtsp", super::rtsp::RtspOptions, "rtsp"),
    row!("sip", super::sip::SipOptions, "sip"),
    row!("srt", super::srt::SrtOptions, "srt"),
    row!("vision", super::vision::VisionOptions, "vision"),
];

/// The fields of a request for one type of endpoint, apart from `type`, `id` and `audience`.
#[async_trait]
pub(super) trait Options: Any + Send + Sync {
    /// The endpoint, if all that can be checked beforehand is in order.
    async fn build(
        self: Box<Self>,
        services: &Services,
        room: &str,
        id: &str,
    ) -> Result<Built, ApiError>;

    /// Whether it is meant to run until it is deleted, and so is restored with its room.
    fn is_standing(&self) -> bool {
        true
    }

    /// Whether it is started anew once it has ended.
    fn restarts(&self, _has_failed: bool) -> bool {
        false
    }
}

/// What is known of a type before a request is read.
pub(super) trait Described: Options + DeserializeOwned + PartialSchema {
    /// Whether it has tracks of its own, which an audience can restrict.
    const PUBLISHES: bool = true;
}

/// An endpoint that is ready for its room.
pub(super) struct Built {
    pub(super) endpoint: BoxedEndpoint,
    pub(super) mixer: Option<Companion>,
}

impl Built {
    pub(super) fn new(endpoint: impl Endpoint) -> Self {
        Self { endpoint: BoxedEndpoint::new(endpoint), mixer: None }
    }
}

#[derive(Clone, Copy)]
pub(super) struct EndpointType {
    pub(super) publishes: bool,
    pub(super) parse: fn(Value) -> Result<Box<dyn Options>, ApiError>,
    schema: fn() -> Value,
}

impl EndpointType {
    const fn of<T: Described>() -> Self {
        Self {
            publishes: T::PUBLISHES,
            parse: |options| Ok(Box::new(fields::<T>(options)?)),
            schema: || json!(T::schema()),
        }
    }

    pub(super) fn named(name: &str) -> Result<Self, ApiError> {
        let name = if name == "recorder" { "recording" } else { name };
        match TYPES.iter().find(|(known, _)| *known == name) {
            Some((_, Ok(found))) => Ok(*found),
            Some((_, Err(feature))) => {
                let missing = Missing { wish: format!("the type {name:?}"), feature };
                Err(ApiError::from(missing).blaming("type"))
            }
            None => {
                let names: Vec<_> = TYPES.iter().map(|(name, _)| *name).collect();
                let (known, hint) = (names.join("`, `"), hint(name, names));
                let reason = format!("unknown variant `{name}`, expected one of `{known}`{hint}");
                Err(ApiError::bad_field("type", reason))
            }
        }
    }

    /// The JSON schema of a request for any type that this build has.
    pub(super) fn schema_of_all() -> Value {
        let types = TYPES.iter().filter_map(|(name, it)| Some(it.ok()?.schema_as(name)));
        json!({ "oneOf": types.collect::<Value>() })
    }

    fn schema_as(self, name: &str) -> Value {
        let mut body = (self.schema)();
        body["title"] = json!(name);
        body["properties"]["type"] = json!({ "type": "string", "enum": [name] });
        body["properties"]["id"] = json!({ "type": "string", "description": "As a room's." });
        if self.publishes {
            body["properties"]["audience"] = json!({
                "type": "array",
                "items": { "type": "string" },
                "description": "The only people and endpoints that may see its tracks.",
            });
        }
        let required = body["required"].as_array().into_iter().flatten().cloned();
        body["required"] = required.chain(["type".into(), "id".into()]).collect();
        body
    }
}
