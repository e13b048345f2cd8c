//! Running the encoder, and the decoder token by token.

use std::path::Path;

use ort::session::{SessionInputValue, SessionOutputs};
use ort::value::{DynValue, Tensor};
use serde::Deserialize;
use tympan_models::{Fault, Runtime, Session};

use super::builder::read_json;
use super::vocabulary::Vocabulary;
use crate::RATE;

pub(super) const GRAPHS: [&str; 2] = ["onnx/encoder_model.onnx", "onnx/decoder_model_merged.onnx"];
/// More than anyone says. It ends the loops that the decoder falls into on noise.
const TOKENS_PER_SECOND: usize = 7;
/// The decoder takes each layer's cached keys and values under one name, and gives them under the other.
const PAST: &str = "past_key_values";
const PRESENT: &str = "present";

#[derive(Deserialize)]
pub(super) struct Config {
    #[serde(rename = "model_type")]
    _kind: Kind,
    decoder_start_token_id: i64,
    eos_token_id: i64,
    hidden_size: u16,
    decoder_num_key_value_heads: std::num::NonZeroU8,
}

#[derive(Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Moonshine,
}

impl Config {
    pub(super) fn read(folder: &Path) -> Result<Self, Fault> {
        read_json(folder, "config.json")
    }
}

pub(super) struct Network {
    config: Config,
    vocabulary: Vocabulary,
    encoder: Session,
    decoder: Session,
}

impl Network {
    /// This blocks.
    pub(super) fn open(folder: &Path) -> Result<Self, Fault> {
        let (config, vocabulary) = (Config::read(folder)?, Vocabulary::read(folder)?);
        let runtime = Runtime::load()?;
        let [encoder, decoder] = GRAPHS.map(|graph| runtime.open(&folder.join(graph), 1));
        let mut network = Self { config, vocabulary, encoder: encoder?, decoder: decoder? };
        let trial = network.transcribe(vec![0.0; RATE as usize]);
        trial
            .map_err(|error| Fault::Model(format!("it does not run as Moonshine does: {error}")))?;
        Ok(network)
    }

    /// Takes the likeliest token at each step.
    pub(super) fn transcribe(&mut self, speech: Vec<f32>) -> ort::Result<String> {
        let most = 2 + speech.len() * TOKENS_PER_SECOND / RATE as usize;
        let speech = Tensor::from_array(([1, speech.len()], speech))?;
        let encoded = take(&mut self.encoder.run(ort::inputs![speech])?, "last_hidden_state")?;
        let (mut cache, mut tokens) = (self.empty_cache()?, Vec::new());
        while tokens.len() < most {
            let last = tokens.last().copied().unwrap_or(self.config.decoder_start_token_id);
            let mut inputs: Vec<(&str, SessionInputValue)> = vec![
                ("input_ids", Tensor::from_array(([1, 1], vec![last]))?.into()),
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
        Ok(self.vocabulary.text_of(&tokens))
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
