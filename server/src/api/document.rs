//! The OpenAPI document: what the handlers say of themselves, and what holds for them all.

use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

use super::ApiError;
use super::types::EndpointType;
use crate::events::EventBody;
use crate::http::PathPrefix;

pub(super) fn complete(described: &OpenApi, prefix: &PathPrefix) -> Value {
    let mut document = json!(described);
    document["info"] = json!({ "title": "Tympan", "version": env!("CARGO_PKG_VERSION") });
    document["servers"] = json!([{ "url": format!("{}/api", prefix.as_str()) }]);
    document["security"] = json!([{ "secret": [] }]);
    document["components"]["securitySchemes"] = json!({ "secret": { "type": "http", "scheme": "bearer", "description": "The API secret" } });
    let schemas = &mut document["components"]["schemas"];
    schemas["Error"] = json!(ApiError::schema());
    schemas["Event"] = json!(EventBody::schema());
    schemas["NewEndpoint"] = EndpointType::schema_of_all();
    document["webhooks"]["event"]["post"] = json!({
        "summary": "An event, signed as Standard Webhooks prescribes",
        "requestBody": { "content": json_of("Event") },
        "responses": { "2XX": { "description": "It will not be sent again" } },
    });

    for (path, item) in document["paths"].as_object_mut().into_iter().flatten() {
        for (_, operation) in item.as_object_mut().into_iter().flatten() {
            operation["responses"]["default"] =
                json!({ "description": "A refusal", "content": json_of("Error") });
        }
        let names = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}'));
        let parameter = |name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } });
        item["parameters"] = names.map(parameter).collect();
    }
    document
}

fn json_of(schema: &str) -> Value {
    json!({ "application/json": { "schema": { "$ref": format!("#/components/schemas/{schema}") } } })
}
