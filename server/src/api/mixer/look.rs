//! The options of a mixer that say what it shows besides its inputs.

use std::fmt::Display;
use std::io::Read;
use std::num::NonZeroU32;
use std::path::Path;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use tympan::media::unblock;
use tympan::mixer::{Backdrop, Colour, Image, Look, NameTags, Overlay};
use utoipa::ToSchema;

use super::MixerOptions;
use crate::api::ApiError;
use crate::media_folder::MediaFolder;

const MOST_OVERLAYS: usize = 16;
/// More than the largest picture that is taken has uncompressed.
const LARGEST_PNG: u64 = 160 << 20;

#[derive(Clone, Deserialize, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct OverlayOptions {
    /// A PNG in the media folder.
    image: String,
    /// Pixels from the left edge, or if negative from the right.
    #[serde(default)]
    x: i32,
    /// Pixels from the top edge, or if negative from the bottom.
    #[serde(default)]
    y: i32,
    /// The width that it is scaled to.
    #[schema(value_type = Option<u32>)]
    width: Option<NonZeroU32>,
}

#[derive(Clone, Default, Deserialize, PartialEq, Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NameTagOptions {
    /// Of the letters, as `#rrggbb`.
    colour: Option<String>,
    /// Behind them, as `#rrggbb` or `#rrggbbaa`.
    background: Option<String>,
    /// Of a line, in pixels.
    height: Option<u32>,
}

impl MixerOptions {
    pub(super) async fn look(&self, media: &MediaFolder) -> Result<Look, ApiError> {
        let mut look = Look::new().name_tags(self.name_tags.style()?).mute_marks(self.mute_marks);
        if let Some(text) = &self.background {
            look = look.background(backdrop("background", text, media).await?);
        }
        if let Some(text) = &self.slate {
            look = look.slate(backdrop("slate", text, media).await?);
        }
        if self.overlays.len() > MOST_OVERLAYS {
            return Err(ApiError::bad_field("overlays", format!("the most is {MOST_OVERLAYS}")));
        }
        for (index, options) in self.overlays.iter().enumerate() {
            let image = image(&format!("overlays[{index}].image"), &options.image, media).await?;
            let overlay = Overlay::new(image, options.x, options.y);
            look = look
                .overlay(options.width.map(u32::from).into_iter().fold(overlay, Overlay::width));
        }
        Ok(look)
    }
}

impl NameTagOptions {
    fn style(&self) -> Result<NameTags, ApiError> {
        let mut style = self.height.into_iter().fold(NameTags::new(), NameTags::height);
        if let Some(text) = &self.colour {
            style = style.colour(colour("name_tags.colour", text)?);
        }
        if let Some(text) = &self.background {
            style = style.background(colour("name_tags.background", text)?);
        }
        Ok(style)
    }
}

fn colour(field: &str, text: &str) -> Result<Colour, ApiError> {
    text.parse().map_err(|error| ApiError::bad_field(field, error))
}

async fn backdrop(field: &str, text: &str, media: &MediaFolder) -> Result<Backdrop, ApiError> {
    match text.contains('.') {
        true => image(field, text, media).await.map(Backdrop::from),
        false => colour(field, text).map(Backdrop::from),
    }
}

/// Errors name the file as the caller did, and not where it is on this machine.
async fn image(field: &str, name: &str, media: &MediaFolder) -> Result<Image, ApiError> {
    let refuse = |status, cause: &dyn Display| {
        ApiError::new(status, format!("cannot show {name}: {cause}")).blaming(field)
    };
    let path = media.resolve(Path::new(name)).await.map_err(|it| refuse(it.status(), &it))?;
    let image = unblock(move || {
        anyhow::ensure!(path.is_file(), "it is not a file");
        let mut file = Vec::new();
        std::fs::File::open(path)?.take(LARGEST_PNG).read_to_end(&mut file)?;
        Ok(Image::from_png(&file)?)
    });
    image.await.map_err(|error| refuse(StatusCode::UNPROCESSABLE_ENTITY, &error))
}
