import type { Hono } from "hono";
import type { PeerOf } from "../contract/peer.js";
import type { SettingOptions } from "../settings/load.js";
import type { D1Binding } from "../store/d1.js";
import type { Clock } from "../support/clock.js";

/** Settings by name. A mounted issuer reads no environment variable and no file, and generates no secret. */
export interface AppOptions extends Omit<SettingOptions, "store"> {
  /** A location on Node, a D1 binding on Workers, or "none". */
  readonly store?: string | D1Binding | undefined;
  readonly clock?: Clock | undefined;
  /** The address at the other end of the connection, where the runtime's own way does not apply. */
  readonly peerAddress?: PeerOf | undefined;
}

export type TaperApp = Hono & {
  /** Removes expired rows. Node does so by itself; on Workers, call it from a cron trigger. */
  sweep(): Promise<void>;
  close(): Promise<void>;
};
