//! Running a model's graph.

use std::path::Path;

use ort::session::{Session, SessionInputValue, SessionOutputs};
use ort::value::{Tensor, TensorElementType};
use tympan_models::Runtime;

use super::Fault;

const PIXELS: &str = "pixel_values";
/// Tells the picture from the padding of a batch. Some exports ask for it.
const MASK: &str = "pixel_mask";
const LOGITS: &str = "logits";
const BOXES: &str = "pred_boxes";

pub(super) struct Network {
    session: Session,
    /// The width and height of the input, if the graph takes no other.
    pub(super) fixed_size: Option<(u32, u32)>,
}

/// One of the fixed number of guesses that a model makes for each picture.
pub(super) struct Guess<'a> {
    /// One for each class.
    pub(super) logits: &'a [f32],
    /// The middle across and down, the width and the height, as fractions of the picture.
    pub(super) bounds: [f32; 4],
}

impl Network {
    pub(super) fn load(runtime: &Runtime, graph: &Path, threads: usize) -> Result<Self, Fault> {
        let session = runtime.open(graph, threads)?;
        let inputs: Vec<_> = session.inputs().iter().map(|input| input.name()).collect();
        let outputs: Vec<_> = session.outputs().iter().map(|output| output.name()).collect();
        let pixels = session.inputs().iter().find(|input| input.name() == PIXELS);
        let pixels = pixels.map(|input| input.dtype());
        if pixels.and_then(|pixels| pixels.tensor_type()) != Some(TensorElementType::Float32)
            || !inputs.iter().all(|input| [PIXELS, MASK].contains(input))
            || ![LOGITS, BOXES].iter().all(|output| outputs.contains(output))
        {
            return Err(Fault::Model(format!(
                "it makes {outputs:?} of {inputs:?}, where a detector of the DETR family makes \
                 {LOGITS:?} and {BOXES:?} of {PIXELS:?} in 32-bit floats"
            )));
        }
        Ok(Self { fixed_size: fixed_size(&session, PIXELS), session })
    }

    /// Gives what `judge` makes of the guesses for a picture, which is in three planes.
    pub(super) fn run<T>(
        &mut self,
        planes: Vec<f32>,
        (width, height): (u32, u32),
        judge: impl FnMut(Guess<'_>) -> Option<T>,
    ) -> ort::Result<Vec<T>> {
        let pixels = Tensor::from_array(([1, 3, height as usize, width as usize], planes))?;
        let mut inputs = vec![(PIXELS, SessionInputValue::from(pixels))];
        if self.session.inputs().iter().any(|input| input.name() == MASK) {
            let (width, height) = fixed_size(&self.session, MASK).unwrap_or((width, height));
            let (width, height) = (width as usize, height as usize);
            let mask = Tensor::from_array(([1, height, width], vec![1_i64; width * height]))?;
            inputs.push((MASK, mask.into()));
        }
        let outputs = self.session.run(inputs)?;
        Ok(guesses(&outputs)?.filter_map(judge).collect())
    }
}

fn guesses<'a>(outputs: &'a SessionOutputs<'_>) -> ort::Result<impl Iterator<Item = Guess<'a>>> {
    let (logits_shape, logits) = outputs[LOGITS].try_extract_tensor::<f32>()?;
    let (boxes_shape, boxes) = outputs[BOXES].try_extract_tensor::<f32>()?;
    match (&logits_shape[..], &boxes_shape[..]) {
        (&[1, count, classes @ 1..=i64::MAX], &[1, box_count, 4]) if count == box_count => {
            let both = logits.chunks_exact(classes as usize).zip(boxes.as_chunks().0);
            Ok(both.map(|(logits, bounds)| Guess { logits, bounds: *bounds }))
        }
        (logits, boxes) => Err(ort::Error::new(format!(
            "its {LOGITS} have the shape {logits:?} and its {BOXES} {boxes:?}, which do not fit"
        ))),
    }
}

/// The width and height of an input. The graph gives −1 for a length that may vary.
fn fixed_size(session: &Session, input: &str) -> Option<(u32, u32)> {
    let input = session.inputs().iter().find(|each| each.name() == input)?;
    let &[.., height @ 1..=8_192, width @ 1..=8_192] = &input.dtype().tensor_shape()?[..] else {
        return None;
    };
    Some((width as u32, height as u32))
}
