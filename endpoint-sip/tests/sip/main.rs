//! Calls with a scripted phone on loopback, which can misbehave as real ones do.

mod carriers;
mod dialling;
mod in_call;
mod keys;
mod members;
mod numbers;
mod phone;
mod provider;
mod rig;
mod sound;
mod strangers;
