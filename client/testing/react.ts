// A React application under StrictMode, as the global `app`.
import { createElement, type ReactNode, StrictMode } from "react";
import { createRoot } from "react-dom/client";

import { camera, type RemoteTrack } from "../src/index.js";
import { useAttach, useCall, usePeers, usePublish, useRights, useRoom, useTracks } from "../src/react.js";

interface Props {
  url: string;
  name: string;
  hasCamera: boolean;
}

function Media({ track }: { track: RemoteTrack }): ReactNode {
  return createElement(track.kind, { ref: useAttach(track), width: 320 });
}

function Meeting({ url, name, hasCamera }: Props): ReactNode {
  const { call, state, error } = useCall(url, { peer: "react", metadata: { name } });
  const { publication } = usePublish(call, hasCamera ? camera : null);
  const facts = {
    state,
    error: error?.code,
    peers: usePeers(call).map(({ id }) => id),
    isSending: Boolean(publication),
  };
  const more = { mayPublish: useRights(call)?.publish, isRecorded: useRoom(call)?.recorded };
  const media = useTracks(call).map((track) => createElement(Media, { key: track.id, track }));
  return createElement("div", null, createElement("output", null, JSON.stringify({ ...facts, ...more })), media);
}

const root = createRoot(document.body.appendChild(document.createElement("div")));
const render = (props: Props | null): void => {
  root.render(props && createElement(StrictMode, null, createElement(Meeting, props)));
};
Object.assign(globalThis, { app: { render } });
