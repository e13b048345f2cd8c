/*! hls.js, Copyright (c) 2017 Dailymotion, under the Apache License 2.0. */
export { default } from "hls.js";
