//! Where the keys of a bucket come from.

use std::{env, io};

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};

use crate::invalid;

/// The variables that together choose each of object_store's providers, in AWS's order.
const PROVIDERS: [&[(&str, Key)]; 3] = [
    &[("AWS_WEB_IDENTITY_TOKEN_FILE", Key::WebIdentityTokenFile), ("AWS_ROLE_ARN", Key::RoleArn)],
    &[("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", Key::ContainerCredentialsRelativeUri)],
    &[
        ("AWS_CONTAINER_CREDENTIALS_FULL_URI", Key::ContainerCredentialsFullUri),
        ("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", Key::ContainerAuthorizationTokenFile),
    ],
];
const DETAILS: [(&str, Key); 3] = [
    ("AWS_ROLE_SESSION_NAME", Key::RoleSessionName),
    ("AWS_ENDPOINT_URL_STS", Key::StsEndpoint),
    ("AWS_EC2_METADATA_SERVICE_ENDPOINT", Key::MetadataEndpoint),
];

#[derive(Clone, Default)]
pub(crate) enum Keys {
    #[default]
    Missing,
    Given {
        key_id: String,
        secret: String,
    },
    Environment,
    InstanceRole,
}

impl Keys {
    /// object_store asks the instance metadata service whenever it has no other provider, so that
    /// is an error here unless it is wanted.
    pub(crate) fn give_to(
        self,
        client: AmazonS3Builder,
        token: Option<String>,
    ) -> io::Result<AmazonS3Builder> {
        let is_token = |it: &String| !it.is_empty() && it.bytes().all(|it| it.is_ascii_graphic());
        match self {
            Self::Given { key_id, secret }
                if !secret.is_empty() && [&key_id].into_iter().chain(&token).all(is_token) =>
            {
                let client = client.with_access_key_id(key_id).with_secret_access_key(secret);
                Ok(token.into_iter().fold(client, AmazonS3Builder::with_token))
            }
            Self::Given { .. } | Self::Missing => {
                Err(invalid("the credentials are missing or malformed"))
            }
            Self::Environment => from_environment(client),
            Self::InstanceRole => Ok(configure(client, &DETAILS)),
        }
    }
}

fn from_environment(client: AmazonS3Builder) -> io::Result<AmazonS3Builder> {
    if let Some(key_id) = variable("AWS_ACCESS_KEY_ID") {
        let secret = variable("AWS_SECRET_ACCESS_KEY")
            .ok_or_else(|| invalid("AWS_ACCESS_KEY_ID needs AWS_SECRET_ACCESS_KEY"))?;
        return Keys::Given { key_id, secret }.give_to(client, variable("AWS_SESSION_TOKEN"));
    }
    let is_set = |names: &&[(&str, Key)]| names.iter().all(|(name, _)| variable(name).is_some());
    let provider = PROVIDERS.into_iter().find(is_set).ok_or_else(|| {
        invalid("the environment has no AWS_ACCESS_KEY_ID, web identity or container role")
    })?;
    Ok(configure(configure(client, provider), &DETAILS))
}

fn configure(client: AmazonS3Builder, names: &[(&str, Key)]) -> AmazonS3Builder {
    let values = names.iter().filter_map(|(name, key)| Some((*key, variable(name)?)));
    values.fold(client, |client, (key, value)| match key {
        // AWS's own tools take it with a slash at its end.
        Key::MetadataEndpoint => client.with_config(key, value.trim_end_matches('/')),
        _ => client.with_config(key, value),
    })
}

fn variable(name: &str) -> Option<String> {
    env::var(name).ok().filter(|value| !value.is_empty())
}
