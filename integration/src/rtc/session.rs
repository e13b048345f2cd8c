//! The HTTP side of a WHIP or WHEP session.

use reqwest::header::{CONTENT_TYPE, ETAG, IF_MATCH, LOCATION};
use reqwest::{Method, RequestBuilder, Response, StatusCode, Url};

use super::attribute;
use crate::http;

/// Posts an offer, whatever comes of it. A fragment of `url` is sent as the Bearer token.
pub async fn post_offer(url: &str, sdp: impl Into<reqwest::Body>) -> Response {
    let request = request(Method::POST, url.parse().expect("a URL"));
    request.header(CONTENT_TYPE, "application/sdp").body(sdp).send().await.expect("a reply")
}

fn request(method: Method, url: Url) -> RequestBuilder {
    url.fragment()
        .into_iter()
        .fold(http().request(method, url.clone()), RequestBuilder::bearer_auth)
}

/// A session that a server has created.
#[derive(Clone, Debug)]
pub struct Session {
    /// Where `Location` pointed.
    pub url: Url,
    /// The entity tag of the `201`, if it had one.
    pub etag: Option<String>,
    /// The server's answer.
    pub answer: String,
}

impl Session {
    /// Posts an offer, and asserts that it is accepted.
    pub async fn create(url: &str, sdp: &str) -> Self {
        let reply = post_offer(url, sdp.to_owned()).await;
        let (status, headers) = (reply.status(), reply.headers().clone());
        let answer = reply.text().await.expect("a body");
        assert_eq!(status, StatusCode::CREATED, "{answer}");
        let header = |name| headers.get(name).map(|value| value.to_str().expect("text").to_owned());
        let base: Url = url.parse().expect("a URL");
        let mut url = base.join(&header(LOCATION).expect("a Location")).expect("a URL");
        url.set_fragment(base.fragment());
        Self { url, etag: header(ETAG), answer }
    }

    /// A fragment for the first media section, with these credentials and further attributes.
    pub fn fragment(&self, ufrag: &str, password: &str, attributes: &[&str]) -> String {
        let section = self.answer.lines().find(|line| line.starts_with("m=")).expect("a section");
        let mid = attribute(&self.answer, "mid").expect("a mid");
        let attributes: String = attributes.iter().map(|each| format!("a={each}\r\n")).collect();
        format!(
            "{section}\r\na=mid:{mid}\r\na=ice-ufrag:{ufrag}\r\na=ice-pwd:{password}\r\n{attributes}"
        )
    }

    /// Sends a fragment, to trickle candidates or restart ICE.
    pub async fn patch(&self, if_match: Option<&str>, fragment: &str) -> Response {
        let mut request = request(Method::PATCH, self.url.clone()).body(fragment.to_owned());
        if let Some(tag) = if_match {
            request = request.header(IF_MATCH, tag);
        }
        request
            .header(CONTENT_TYPE, "application/trickle-ice-sdpfrag")
            .send()
            .await
            .expect("a reply")
    }

    /// Asks for the session to end.
    pub async fn delete(&self) -> StatusCode {
        request(Method::DELETE, self.url.clone()).send().await.expect("a reply").status()
    }

    /// The status of a `GET`, which tells whether the session exists.
    pub async fn status(&self) -> StatusCode {
        request(Method::GET, self.url.clone()).send().await.expect("a reply").status()
    }
}
