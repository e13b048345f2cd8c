//! Runs this crate's parsers for the fuzz targets.

use axum::http::HeaderMap;
use axum::http::header::ACCEPT_ENCODING;

use crate::serve::reply::accepts_gzip;
use crate::serve::segment_cache::Directives;

/// `text` as a playlist request's query, and as its `Accept-Encoding`.
pub fn request(text: &str) {
    assert!(Directives::parse(text).is_ok() || text.contains("_HLS_"));
    if let Ok(value) = text.parse() {
        let accepts = accepts_gzip(&HeaderMap::from_iter([(ACCEPT_ENCODING, value)]));
        assert!(!accepts || text.to_ascii_lowercase().contains("gzip"));
    }
}
