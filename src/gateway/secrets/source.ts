// Where an upstream's secret comes from. A source only fetches; a `SecretKeeper` decides when.

export interface FetchedSecret {
  readonly value: string;
  /** For how long it may be sent, counted from when it was asked for. */
  readonly lifetimeMs: number;
  /** Whether it is known to stop working after that. If not, it stays masked. */
  readonly expires: boolean;
  /** The secret with which it was fetched, which an upstream may know too. */
  readonly fetchedWith?: string;
}

export interface SecretSource {
  /** Its field in the gateway's file, for messages. */
  readonly field: string;
  /** What was read with the gateway's file. */
  readonly initial?: FetchedSecret;
  /** Set if the secret may change before its lifetime ends: how soon that must be noticed. */
  readonly recheckMs?: number;
  /** After this long, a fetch has failed and its signal fires. */
  readonly timeoutMs: number;
  /** `nowMs` is by `Clock.now`. Its errors are logged, so they must hold no secret. */
  fetch(signal: AbortSignal, nowMs: number): Promise<FetchedSecret>;
}

/** A value that is in a file or a variable. */
export interface Stored<Value> {
  readonly field: "secretFile" | "secretVariable";
  readonly initial: Value;
  /** Undefined if it cannot change. */
  readonly reread: (() => Promise<Value>) | undefined;
}

const FILE_RECHECK_MS = 4000;
const FILE_TIMEOUT_MS = 2000;

export async function latest<Value>({ initial, reread }: Stored<Value>): Promise<Value> {
  return reread ? reread() : initial;
}

export function storedSource(stored: Stored<string>): SecretSource {
  const lasting = (value: string): FetchedSecret => ({
    value,
    lifetimeMs: Number.POSITIVE_INFINITY,
    expires: false,
  });
  return {
    field: stored.field,
    initial: lasting(stored.initial),
    ...(stored.reread && { recheckMs: FILE_RECHECK_MS }),
    timeoutMs: FILE_TIMEOUT_MS,
    fetch: async () => lasting(await latest(stored)),
  };
}
