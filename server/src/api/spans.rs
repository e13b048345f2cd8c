//! Time ranges of a room's recordings: reading one from a query, and listing those that exist.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::SystemTime;

use axum::Json;
use axum::extract::{FromRequestParts, Query, State};
use axum::http::request::Parts;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tympan::recording::Timeline;
use utoipa::{IntoParams, ToSchema};

use super::ApiError;
use super::recordings::{checked, refusal};
use super::request::{Names, fields};
use crate::dates;
use crate::services::Services;

/// Which of a room's media is meant.
#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Wanted {
    /// A time by RFC 3339.
    from: Option<String>,
    /// Likewise. The default is the present.
    to: Option<String>,
    /// Only this endpoint's media. It may be repeated.
    pub(super) endpoint: Vec<String>,
    /// As a playlist names it.
    #[cfg(feature = "ffmpeg")]
    #[param(ignore)]
    pub(super) segment: Option<String>,
}

impl<S: Sync> FromRequestParts<S> for Wanted {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        let Query(pairs) = Query::<Vec<(String, String)>>::try_from_uri(&parts.uri)
            .map_err(|refusal| ApiError::new(refusal.status(), refusal.body_text()))?;
        let (endpoints, others): (Vec<_>, _) = pairs.into_iter().partition(|it| it.0 == "endpoint");
        let endpoint = endpoints.into_iter().map(|(_, id)| id).collect();
        Ok(Self { endpoint, ..fields(Value::from_iter(others))? })
    }
}

impl Wanted {
    pub(super) fn range(&self) -> Result<Range<SystemTime>, ApiError> {
        let date = |field, text: &Option<String>| {
            // A `+` that is not escaped arrives as a space.
            let parse = |text: &String| {
                dates::parse(text).or_else(|_| dates::parse(&text.replace(' ', "+")))
            };
            text.as_ref()
                .map(parse)
                .transpose()
                .map_err(|reason| ApiError::bad_field(field, reason))
        };
        let all = dates::all_time();
        let range = date("from", &self.from)?.unwrap_or(all.start)
            ..date("to", &self.to)?.unwrap_or(all.end);
        if range.is_empty() && self.to.is_some() {
            return Err(ApiError::bad_field("to", "it must be later than `from`"));
        }
        Ok(range)
    }

    /// A clip of everything is more likely a slip than a wish.
    #[cfg(feature = "ffmpeg")]
    pub(super) fn range_with_start(&self) -> Result<Range<SystemTime>, ApiError> {
        let range = self.range()?;
        self.from
            .as_ref()
            .map(|_| range)
            .ok_or_else(|| ApiError::bad_field("from", "it is missing"))
    }

    pub(super) async fn timeline(
        &self,
        services: &Services,
        room: &str,
        range: Range<SystemTime>,
    ) -> Result<Timeline, ApiError> {
        Ok(self
            .select(services.archive.timeline(checked(room)?, range).await.map_err(refusal(room))?))
    }

    pub(super) fn select(&self, timeline: Timeline) -> Timeline {
        timeline.filter(|it| self.endpoint.is_empty() || self.endpoint.contains(&it.track().origin))
    }
}

#[derive(Debug, Deserialize, Serialize, ToSchema)]
pub(super) struct Span {
    #[schema(format = DateTime)]
    from: String,
    #[schema(format = DateTime)]
    to: String,
}

impl From<&Range<SystemTime>> for Span {
    fn from(range: &Range<SystemTime>) -> Self {
        Self { from: dates::text(range.start), to: dates::text(range.end) }
    }
}

/// When a room has been recorded.
#[derive(Deserialize, Serialize, ToSchema)]
pub(crate) struct Spans {
    /// The stretches in which there is media, in order.
    #[schema(inline)]
    spans: Vec<Span>,
    /// Those between them, of a second or more.
    #[schema(inline)]
    holes: Vec<Span>,
    /// Whose media it is.
    endpoints: Vec<String>,
}

impl Spans {
    fn new(spans: &[Range<SystemTime>], endpoints: Vec<String>) -> Self {
        let holes = spans.windows(2).map(|pair| Span::from(&(pair[0].end..pair[1].start)));
        Self { holes: holes.collect(), spans: spans.iter().map(Span::from).collect(), endpoints }
    }

    /// What several nodes have together.
    pub(crate) fn join(all: Vec<Self>) -> Self {
        let range = |it: &Span| Some(dates::parse(&it.from).ok()?..dates::parse(&it.to).ok()?);
        let spans = Timeline::join(all.iter().flat_map(|it| &it.spans).filter_map(range));
        let endpoints: BTreeSet<_> = all.into_iter().flat_map(|it| it.endpoints).collect();
        Self::new(&spans, Vec::from_iter(endpoints))
    }
}

/// List when a room has been recorded, and the holes
#[utoipa::path(
    get, path = "/recordings/{room}/spans.json", operation_id = "listSpans", tag = "recordings",
    params(Wanted), responses((status = OK, description = "Across all its recordings", body = Spans))
)]
pub(super) async fn list(
    State(services): State<Services>,
    Names(room): Names<String>,
    wanted: Wanted,
) -> Result<Json<Spans>, ApiError> {
    let timeline = wanted.timeline(&services, &room, wanted.range()?).await?;
    let endpoints = timeline.endpoints().into_iter().map(str::to_owned).collect();
    Ok(Json(Spans::new(&timeline.spans(), endpoints)))
}
