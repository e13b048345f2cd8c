//! Moonshine, a model of English whose cost follows an utterance's length, on ONNX Runtime.

use std::path::Path;

use ort::session::{SessionInputValue, SessionOutputs};
use ort::value::{DynValue, Tensor};
use serde::Deserialize;
use tympan_models::{Fault, Runtime, Session};

use crate::RATE;

pub(super) const GRAPHS: [&str; 2] = ["onnx/encoder_model.onnx", "onnx/decoder_model_merged.onnx"];
/// The decoder takes each layer's cached keys and values under one name, and gives them under the other.
const PAST: &str = "past_key_values";
const PRESENT: &str = "present";

#[derive(Deserialize)]
pub(super) struct Config {
    decoder_start_token_id: u32,
    eos_token_id: u32,
    hidden_size: u16,
    decoder_num_key_value_heads: std::num::NonZeroU8,
}

pub(super) struct Moonshine {
    config: Config,
    encoder: Session,
    decoder: Session,
}

impl Moonshine {
    /// This blocks.
    pub(super) fn open(folder: &Path, config: Config) -> Result<Self, Fault> {
        let runtime = Runtime::load()?;
        let [encoder, decoder] = GRAPHS.map(|graph| runtime.open(&folder.join(graph), 1));
        let mut network = Self { config, encoder: encoder?, decoder: decoder? };
        let trial = network.transcribe(vec![0.0; RATE as usize], 2);
        trial
            .map_err(|error| Fault::Model(format!("it does not run as Moonshine does: {error}")))?;
        Ok(network)
    }

    /// Takes the likeliest token at each step, for at `most` so many.
    pub(super) fn transcribe(&mut self, speech: Vec<f32>, most: usize) -> ort::Result<Vec<u32>> {
        let speech = Tensor::from_array(([1, speech.len()], speech))?;
        let encoded = take(&mut self.encoder.run(ort::inputs![speech])?, "last_hidden_state")?;
        let (mut cache, mut tokens) = (self.empty_cache()?, Vec::new());
        while tokens.len() < most {
            let last = tokens.last().copied().unwrap_or(self.config.decoder_start_token_id);
            let mut inputs: Vec<(&str, SessionInputValue)> = vec![
                ("input_ids", Tensor::from_array(([1, 1], vec![i64::from(last)]))?.into()),
                ("use_cache_branch", Tensor::from_array(([1], vec![!tokens.is_empty()]))?.into()),
                ("encoder_hidden_states", (&encoded).into()),
            ];
            inputs.extend(cache.iter().map(|(name, value)| (&**name, value.into())));
            let mut outputs = self.decoder.run(inputs)?;
            // What attends to the speech is worked out only in the first step.
            for (name, value) in
                cache.iter_mut().filter(|(name, _)| tokens.is_empty() || name.contains("decoder"))
            {
                *value = take(&mut outputs, &name.replace(PAST, PRESENT))?;
            }
            let logits = take(&mut outputs, "logits")?;
            let scores = (0..).zip(logits.try_extract_tensor::<f32>()?.1);
            match scores.max_by(|a, b| a.1.total_cmp(b.1)) {
                Some((token, _)) if token != self.config.eos_token_id => tokens.push(token),
                _ => break,
            }
        }
        Ok(tokens)
    }

    /// The first step ignores the cache, but must be given one of the right shape.
    fn empty_cache(&self) -> ort::Result<Vec<(String, DynValue)>> {
        let heads = usize::from(self.config.decoder_num_key_value_heads.get());
        let width = usize::from(self.config.hidden_size) / heads;
        let names = self.decoder.inputs().iter().map(|input| input.name());
        let empty = || Tensor::from_array(([1, heads, 1, width], vec![0_f32; heads * width]));
        names
            .filter(|name| name.starts_with(PAST))
            .map(|name| Ok((name.into(), empty()?.into_dyn())))
            .collect()
    }
}

fn take(outputs: &mut SessionOutputs<'_>, name: &str) -> ort::Result<DynValue> {
    outputs.remove(name).ok_or_else(|| ort::Error::new(format!("it gives no {name}")))
}
