//! The types of endpoint that the API adds.

use std::time::SystemTime;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tympan::BoxedEndpoint;
use tympan::rooms::{Room, RoomError, check_name};
use utoipa::PartialSchema;

#[cfg(feature = "ffmpeg")]
use super::file::FileOptions;
use super::hls::HlsOptions;
#[cfg(feature = "ffmpeg")]
use super::mixer::MixerOptions;
use super::recordings::RecordingOptions;
use super::request::{check_id, fields};
#[cfg(feature = "rtsp")]
use super::rtsp::RtspOptions;
#[cfg(feature = "sip")]
use super::sip::SipOptions;
#[cfg(feature = "vision")]
use super::vision::VisionOptions;
use super::{Api, ApiError, Companion};
use crate::dates::dated;
use crate::features::Feature;
use crate::serve::with_transcoder;

pub(crate) struct NewEndpoint {
    pub(super) id: String,
    audience: Option<Vec<String>>,
    options: Options,
}

/// An endpoint that is ready for its room.
pub(super) struct Built {
    pub(super) id: String,
    pub(super) endpoint: BoxedEndpoint,
    pub(super) mixer: Option<Companion>,
}

/// Read apart from the options, since serde names no field inside a tagged enum.
#[derive(Deserialize)]
struct Head {
    r#type: Type,
    id: String,
    audience: Option<Vec<String>>,
    #[serde(flatten)]
    options: Value,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
enum Type {
    File,
    Hls,
    Mixer,
    #[serde(alias = "recorder")]
    Recording,
    Rtsp,
    Sip,
    Vision,
}

impl Type {
    /// For a type that this build lacks.
    fn refusal(&self) -> ApiError {
        let feature = match self {
            Self::Rtsp => Feature::Rtsp,
            Self::Sip => Feature::Sip,
            Self::Vision => Feature::Vision,
            _ => Feature::Ffmpeg,
        };
        ApiError::from(feature.missing_for(format!("the type {}", json!(self)))).blaming("type")
    }
}

enum Options {
    #[cfg(feature = "ffmpeg")]
    File(FileOptions),
    Hls(HlsOptions),
    #[cfg(feature = "ffmpeg")]
    Mixer(MixerOptions),
    Recording(RecordingOptions),
    #[cfg(feature = "rtsp")]
    Rtsp(RtspOptions),
    #[cfg(feature = "sip")]
    Sip(SipOptions),
    #[cfg(feature = "vision")]
    Vision(VisionOptions),
}

impl NewEndpoint {
    pub(crate) fn parse(body: Value) -> Result<Self, ApiError> {
        let Head { r#type, id, audience, options } = fields(body)?;
        check_id(&id)?;
        if audience.is_some() && matches!(r#type, Type::Hls | Type::Recording) {
            return Err(ApiError::bad_field(
                "audience",
                "this type publishes nothing; `endpoints` says what it reads",
            ));
        }
        let options = match r#type {
            #[cfg(feature = "ffmpeg")]
            Type::File => Options::File(fields(options)?),
            Type::Hls => Options::Hls(fields(options)?),
            #[cfg(feature = "ffmpeg")]
            Type::Mixer => Options::Mixer(fields(options)?),
            Type::Recording => Options::Recording(fields(options)?),
            #[cfg(feature = "rtsp")]
            Type::Rtsp => Options::Rtsp(fields(options)?),
            #[cfg(feature = "sip")]
            Type::Sip => Options::Sip(fields(options)?),
            #[cfg(feature = "vision")]
            Type::Vision => Options::Vision(fields(options)?),
            #[allow(unreachable_patterns, reason = "some builds have every type")]
            absent => return Err(absent.refusal()),
        };
        Ok(Self { id, audience, options })
    }

    /// For an endpoint of the settings file. A recording's id can be used only once.
    pub(crate) fn for_every_start(mut self) -> Self {
        if let Options::Recording(options) = &mut self.options {
            options.series = Some(self.id.clone());
            self.id = dated(&self.id, SystemTime::now());
        }
        self
    }

    /// For one that is restored. It keeps the `id` that it had, and a recording gets a name of its own.
    pub(super) fn for_another_run(mut self, id: &str) -> Self {
        if let Options::Recording(options) = &mut self.options {
            (options.name, options.series) =
                (Some(dated(&self.id, SystemTime::now())), Some(self.id.clone()));
        }
        Self { id: id.into(), ..self }
    }

    /// Whether it is meant to run until it is deleted.
    pub(super) fn is_standing(&self) -> bool {
        match &self.options {
            #[cfg(feature = "ffmpeg")]
            Options::File(options) => options.r#loop,
            #[cfg(feature = "sip")]
            Options::Sip(_) => false,
            _ => true,
        }
    }

    pub(super) fn is_recorder(&self) -> bool {
        matches!(self.options, Options::Recording(_))
    }

    pub(super) fn is_hls(&self) -> bool {
        matches!(self.options, Options::Hls(_))
    }

    pub(super) fn is_live_hls(&self) -> bool {
        matches!(&self.options, Options::Hls(options) if !options.store)
    }

    /// If it is live HLS, has requests start the room's HLS with its settings and no others.
    pub(crate) fn configure_hls(&self, api: &Api, room: &Room) {
        if let Options::Hls(options) = &self.options
            && !options.store
        {
            options.settings(api, room.name(), &self.id).configure(room.engine());
        }
    }

    pub(super) fn schema() -> Value {
        let types = [
            #[cfg(feature = "ffmpeg")]
            (Type::File, FileOptions::schema()),
            (Type::Hls, HlsOptions::schema()),
            #[cfg(feature = "ffmpeg")]
            (Type::Mixer, MixerOptions::schema()),
            (Type::Recording, RecordingOptions::schema()),
            #[cfg(feature = "rtsp")]
            (Type::Rtsp, RtspOptions::schema()),
            #[cfg(feature = "sip")]
            (Type::Sip, SipOptions::schema()),
            #[cfg(feature = "vision")]
            (Type::Vision, VisionOptions::schema()),
        ];
        let bodies = types.map(|(name, options)| {
            let mut body = json!(options);
            body["title"] = json!(name);
            body["properties"]["type"] = json!({ "type": "string", "enum": [name] });
            body["properties"]["id"] = json!({ "type": "string", "description": "As a room's." });
            if !matches!(name, Type::Hls | Type::Recording) {
                let description = "The only people and endpoints that may see its tracks.";
                body["properties"]["audience"] = json!({ "type": "array", "items": { "type": "string" }, "description": description });
            }
            let required = body["required"].as_array().into_iter().flatten().cloned();
            body["required"] = required.chain(["type".into(), "id".into()]).collect();
            body
        });
        json!({ "oneOf": bodies })
    }

    /// The endpoint, if all that can be checked beforehand is in order.
    pub(super) async fn build(self, api: &Api, room: &str) -> Result<Built, ApiError> {
        check_name(room).map_err(RoomError::InvalidName)?;
        let (id, mut mixer) = (self.id, None);
        let endpoint = match self.options {
            #[cfg(feature = "ffmpeg")]
            Options::File(options) => BoxedEndpoint::new(options.open(&api.media).await?),
            Options::Hls(options) => {
                let hls;
                (hls, mixer) = options.build(api, room, &id)?;
                BoxedEndpoint::new(hls)
            }
            #[cfg(feature = "ffmpeg")]
            Options::Mixer(options) => BoxedEndpoint::new(options.build()?),
            Options::Recording(options) => BoxedEndpoint::new(options.claim(api, room, &id).await?),
            #[cfg(feature = "rtsp")]
            Options::Rtsp(options) => BoxedEndpoint::new(options.build()?),
            #[cfg(feature = "sip")]
            Options::Sip(options) => BoxedEndpoint::new(options.dial(api, room, &id)?),
            #[cfg(feature = "vision")]
            Options::Vision(options) => BoxedEndpoint::new(options.load(&api.media).await?),
        };
        let endpoint =
            self.audience.iter().fold(endpoint, |it, names| it.audience(with_transcoder(names)));
        Ok(Built { id, endpoint, mixer })
    }
}
