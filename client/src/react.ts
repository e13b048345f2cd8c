/** React hooks for a call. Each is safe under `StrictMode`, which runs every effect twice. */

import {
  type DetailedHTMLProps,
  type HTMLAttributes,
  type RefCallback,
  useCallback,
  useEffect,
  useMemo,
  useRef,
  useState,
  useSyncExternalStore,
} from "react";

import { type Call, type CallEvents, type CallOptions, type CallState, join } from "./call/call.js";
import { CallError, type Rights, type RoomInfo } from "./call/protocol.js";
import type { Publication, TrackOptions } from "./call/publication.js";
import type { Peer, RemoteTrack } from "./call/remote.js";
import type { PlayerElement } from "./player/element.js";

export type PlayerProps = DetailedHTMLProps<HTMLAttributes<PlayerElement>, PlayerElement> &
  Partial<Record<"src" | "token" | "protocol" | "from" | "stream", string>> &
  Partial<Record<"wall" | "no-callers" | "no-seat", boolean>>;

declare module "react" {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- React declares its elements so
  namespace JSX {
    interface IntrinsicElements {
      "tympan-player": PlayerProps;
    }
  }
}

export interface CallHandle {
  /** Undefined in the first render, and while `url` is null. */
  call: Call | undefined;
  state: CallState | undefined;
  /** Why the call failed. */
  error: CallError | undefined;
}

const NO_CALL: CallHandle = { call: undefined, state: undefined, error: undefined };

/** What the latest render gave, for an effect that should not run again because of it. */
function useLatest<T>(value: T): { readonly current: T } {
  const latest = useRef(value);
  useEffect(() => {
    latest.current = value;
  });
  return latest;
}

/**
 * Is in the call at `url` while the component is mounted. Another `url` or `peer` joins anew, and other `metadata`
 * is sent. `credentials` are read at each join, so a fresh token needs no new call.
 */
export function useCall(url: string | URL | null, options: CallOptions = {}): CallHandle {
  const [handle, setHandle] = useState(NO_CALL);
  const [address, latest] = [url && String(url), useLatest(options)];
  useEffect(() => {
    if (address === null) return;
    const credentials = (): string | Promise<string> => {
      const { credentials = "" } = latest.current;
      return typeof credentials === "function" ? credentials() : credentials;
    };
    const call = join(address, latest.current.credentials ? { ...latest.current, credentials } : latest.current);
    const unsubscribe = call.on("state", (state, error) => {
      setHandle({ call, state, error });
    });
    setHandle({ call, state: call.state, error: undefined });
    return () => {
      unsubscribe();
      call.leave();
      setHandle(NO_CALL);
    };
  }, [address, options.peer, latest]);

  const metadata = JSON.stringify(options.metadata ?? null);
  const sent = useRef(metadata);
  useEffect(() => {
    if (!handle.call || sent.current === metadata) return;
    sent.current = metadata;
    handle.call.setMetadata(latest.current.metadata ?? null);
  }, [handle.call, metadata, latest]);
  return handle;
}

/** Makes a hook for a value that `read` takes from the call, anew after each of `events`. */
function hookFor<T>(events: (keyof CallEvents)[], read: (call: Call) => T, absent: T): (call: Call | undefined) => T {
  return (call) => {
    const store = useMemo(() => {
      let value = call ? read(call) : absent;
      const subscribe = (onChange: () => void): (() => void) => {
        const refresh = (): void => {
          if (call) value = read(call);
          onChange();
        };
        const subscriptions = events.map((event) => call?.on(event, refresh));
        // It may have changed between the render and now.
        refresh();
        return () => {
          for (const unsubscribe of subscriptions) unsubscribe?.();
        };
      };
      return { subscribe, get: () => value };
    }, [call]);
    return useSyncExternalStore(store.subscribe, store.get, store.get);
  };
}

/** The others in the call. */
export const usePeers = hookFor<readonly Peer[]>(
  ["peerJoined", "peerUpdated", "peerLeft"],
  (call) => [...call.peers.values()],
  [],
);

/** The tracks of the others. The list is new whenever one of them changes. */
export const useTracks = hookFor<readonly RemoteTrack[]>(
  ["trackAdded", "trackUpdated", "trackRemoved"],
  (call) => [...call.tracks.values()],
  [],
);

/** What this peer may do. */
export const useRights = hookFor<Rights | undefined>(["rights"], (call) => call.rights, undefined);

/** How many watch, and whether the room is recorded or broadcast. */
export const useRoom = hookFor<RoomInfo | undefined>(["room"], (call) => call.room, undefined);

/** A `ref` for the `<video>` or `<audio>` that plays `track`. */
export function useAttach(track: RemoteTrack | undefined): RefCallback<HTMLMediaElement> {
  return useCallback(
    (element) => {
      if (element) track?.attach(element);
      else track?.detach();
    },
    [track],
  );
}

export interface PublishHandle {
  publication?: Publication;
  /** Why the device could not be opened or published. */
  error?: CallError;
}

/** Publishes what `open` gives, such as `camera`, while the component is mounted and `open` is not null. */
export function usePublish(
  call: Call | undefined,
  open: (() => Promise<MediaStreamTrack>) | null,
  options: TrackOptions = {},
): PublishHandle {
  const [handle, setHandle] = useState<PublishHandle>({});
  const [isWanted, latest] = [open !== null, useLatest({ open, options })];
  useEffect(() => {
    if (!call) return;
    const mounted = new AbortController();
    const isOver = (): boolean => mounted.signal.aborted;
    let track: MediaStreamTrack | undefined;
    const withdraw = (): void => {
      track?.stop();
      call.publications.find((publication) => publication.track === track)?.unpublish();
    };
    const start = async (): Promise<void> => {
      // An effect that StrictMode undoes at once must not ask for the device.
      await Promise.resolve();
      if (!isOver()) track = await latest.current.open?.();
      if (isOver() || !track) {
        withdraw();
        return;
      }
      const publication = await call.publish(track, latest.current.options);
      mounted.signal.addEventListener("abort", publication.unpublish.bind(publication));
      if (!isOver()) setHandle({ publication });
    };
    start().catch((error: unknown) => {
      if (!isOver()) setHandle({ error: CallError.from(error) });
    });
    const unsubscribe = call.on("unpublished", (ended) => {
      setHandle((now) => (now.publication === ended ? {} : now));
    });
    return () => {
      unsubscribe();
      mounted.abort();
      withdraw();
      setHandle({});
    };
  }, [call, isWanted, latest]);
  return handle;
}
