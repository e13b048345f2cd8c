//! What a model's JSON files say of its labels, its input and its scores.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::Fault;

pub(super) const CONFIG: &str = "config.json";
pub(super) const PREPROCESSOR_CONFIG: &str = "preprocessor_config.json";
pub(super) const LARGEST_CONFIG: u64 = 16 << 20;

/// Stands for the numbers that COCO left unused.
const NO_LABEL: &str = "N/A";
const IMAGENET_MEAN: [f32; 3] = [0.485, 0.456, 0.406];
const IMAGENET_DEVIATION: [f32; 3] = [0.229, 0.224, 0.225];

pub(super) struct Config {
    pub(super) labels: BTreeMap<usize, String>,
    /// Whether the classes share their scores with a last one, for "no object".
    pub(super) has_background: bool,
    pub(super) size: Size,
    /// For red, green and blue: what to multiply by, and then to add.
    pub(super) channels: [(f32, f32); 3],
}

/// The size of a model's input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Size {
    /// A width and a height, whatever the picture's shape.
    Exact(u32, u32),
    /// The picture's shape, as large as both allow.
    Edges { shortest: u32, longest: u32 },
}

#[derive(Deserialize)]
struct ModelFile {
    id2label: BTreeMap<usize, String>,
    model_type: String,
    use_focal_loss: Option<bool>,
}

#[derive(Default, Deserialize)]
struct PreprocessorFile {
    size: Option<SizeField>,
    max_size: Option<u32>,
    do_rescale: Option<bool>,
    rescale_factor: Option<f32>,
    do_normalize: Option<bool>,
    image_mean: Option<[f32; 3]>,
    image_std: Option<[f32; 3]>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "its size has no form that is known")]
enum SizeField {
    Shortest(u32),
    Exact { width: u32, height: u32 },
    Edges { shortest_edge: u32, longest_edge: Option<u32> },
    Within { max_width: u32, max_height: u32 },
}

impl Config {
    /// Where the files are silent, the defaults are those of the model's type in `transformers`.
    pub(super) fn read(folder: &Path) -> Result<Self, Fault> {
        if !folder.is_dir() {
            return Err(Fault::Model("there is no such folder".into()));
        }
        let model = read::<ModelFile>(folder, CONFIG)?;
        let mut model = model.ok_or_else(|| Fault::Model(format!("it has no {CONFIG}")))?;
        model.id2label.retain(|_, label| label != NO_LABEL);
        let input = read::<PreprocessorFile>(folder, PREPROCESSOR_CONFIG)?.unwrap_or_default();

        let kind = model.model_type.as_str();
        let is_real_time = matches!(kind, "rt_detr" | "rt_detr_v2" | "d_fine");
        let edges = |shortest, longest: Option<u32>| Size::Edges {
            shortest,
            longest: longest.or(input.max_size).unwrap_or(1_333),
        };
        let size = match input.size {
            Some(SizeField::Exact { width, height }) => Size::Exact(width, height),
            Some(SizeField::Edges { shortest_edge, longest_edge }) => {
                edges(shortest_edge, longest_edge)
            }
            Some(SizeField::Within { max_width, max_height }) => {
                edges(max_width.min(max_height), Some(max_width.max(max_height)))
            }
            Some(SizeField::Shortest(shortest)) => edges(shortest, None),
            None if is_real_time => Size::Exact(640, 640),
            None => edges(800, None),
        };

        let factor = match input.do_rescale {
            Some(false) => 1.0,
            _ => input.rescale_factor.unwrap_or(1.0 / 255.0),
        };
        let (mean, deviation) = if input.do_normalize.unwrap_or(!is_real_time) {
            (
                input.image_mean.unwrap_or(IMAGENET_MEAN),
                input.image_std.unwrap_or(IMAGENET_DEVIATION),
            )
        } else {
            ([0.0; 3], [1.0; 3])
        };
        Ok(Self {
            labels: model.id2label,
            has_background: matches!(kind, "detr" | "yolos" | "table-transformer")
                || model.use_focal_loss == Some(false),
            size,
            channels: [0, 1, 2]
                .map(|each| (factor / deviation[each], -mean[each] / deviation[each])),
        })
    }

    /// Keeps only these labels, in whatever case they are written, or all if there are none.
    pub(super) fn keep_labels(&mut self, wanted: &[String]) -> Result<(), Fault> {
        let same = |one: &str, other: &str| one.to_lowercase() == other.to_lowercase();
        let is_known = |label: &str| self.labels.values().any(|known| same(known, label));
        if let Some(label) = wanted.iter().find(|label| !is_known(label)) {
            let mut known: Vec<_> = self.labels.values().cloned().collect();
            known.sort();
            known.dedup();
            return Err(Fault::UnknownLabel { label: label.clone(), known });
        }
        if !wanted.is_empty() {
            self.labels.retain(|_, label| wanted.iter().any(|wanted| same(wanted, label)));
        }
        Ok(())
    }
}

impl Size {
    /// The lengths of an edge that make sense.
    pub(super) const EDGES: std::ops::RangeInclusive<u32> = 32..=4_096;

    /// The same shape, with a shorter edge of this length.
    pub(super) fn with_shorter_edge(self, edge: u32) -> Self {
        let resized =
            |length: u32, shorter: u32| scaled(length, f64::from(edge) / f64::from(shorter));
        match self {
            Self::Exact(width, height) => {
                Self::Exact(resized(width, width.min(height)), resized(height, width.min(height)))
            }
            Self::Edges { shortest, longest } => {
                Self::Edges { shortest: edge, longest: resized(longest, shortest) }
            }
        }
    }

    /// What a picture of this width and height is scaled to.
    pub(super) fn of(self, width: u32, height: u32) -> (u32, u32) {
        match self {
            Self::Exact(width, height) => (scaled(width, 1.0), scaled(height, 1.0)),
            Self::Edges { shortest, longest } => {
                let factor = (f64::from(shortest) / f64::from(width.min(height)))
                    .min(f64::from(longest) / f64::from(width.max(height)));
                (scaled(width, factor), scaled(height, factor))
            }
        }
    }
}

fn scaled(length: u32, factor: f64) -> u32 {
    ((f64::from(length) * factor).round() as u32).clamp(*Size::EDGES.start(), *Size::EDGES.end())
}

/// `None` if there is no such file.
fn read<T: DeserializeOwned>(folder: &Path, name: &str) -> Result<Option<T>, Fault> {
    let unreadable = |cause: &dyn std::fmt::Display| {
        Fault::Model(format!("its {name} is not that of a detector: {cause}"))
    };
    let path = folder.join(name);
    match path.metadata() {
        Ok(file) if file.is_file() && file.len() <= LARGEST_CONFIG => {}
        Ok(_) => return Err(unreadable(&"it is no small file")),
        Err(_) => return Ok(None),
    }
    let bytes = fs::read(path).map_err(|error| Fault::Model(format!("its {name}: {error}")))?;
    serde_json::from_slice(&bytes).map(Some).map_err(|error| unreadable(&error))
}
