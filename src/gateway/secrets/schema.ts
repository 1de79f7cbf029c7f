// The fields of an upstream that say where its secret comes from.

import * as z from "zod";
import { type RawValue, seconds } from "../../settings/values.js";
import { fingerprint } from "../../support/bytes.js";
import { invalid, messageOf } from "../../support/errors.js";
import { via } from "../../support/schema.js";
import { clientCredentialsSchema, clientCredentialsSource } from "./client-credentials.js";
import { commandSource, type Run } from "./command.js";
import { githubAppSchema, githubAppSource, readPrivateKey } from "./github-app.js";
import { type SecretSource, type Stored, storedSource } from "./source.js";
import type { Send } from "./token-endpoint.js";
import { readSecret, slipIn } from "./value.js";

/** What a runtime gives the sources. Each throws a `TaperError` if it has no answer. */
export interface SecretResources {
  file(path: string): RawValue;
  /** Gives a way to read a file again, unless it can be read only once. */
  rereader?(path: string): (() => Promise<RawValue>) | undefined;
  variable(name: string): RawValue;
  command(words: readonly string[]): Run;
  /** With `ca`, those are the only authorities that are trusted. */
  sender(ca: string[] | undefined): Send;
}

/** A fault that shows only once an upstream's fields are read together. */
export class FieldError extends Error {
  readonly field: string;

  constructor(field: string, message: string) {
    super(message);
    this.field = field;
  }
}

export type Warn = (field: string, message: string) => void;

const DEFAULT_LIFETIME_MS = 300_000;
const LONGEST_LIFETIME = 86_400;
const COMMAND = "must be a list of a program and its arguments, since no shell reads it";

export const secretFields = {
  secretFile: z.string().optional(),
  secretVariable: z.string().optional(),
  secretCommand: z
    .array(z.string().regex(/^[^\0]*$/, "has a NUL"), { error: COMMAND })
    .refine(([program]) => Boolean(program), COMMAND)
    .optional(),
  secretLifetime: z
    .union([z.string(), z.number()], { error: "must be a duration, such as 5m" })
    .transform(
      via((written) => {
        const lifetime = seconds(1)(String(written));
        if (lifetime > LONGEST_LIFETIME) throw invalid("is longer than a day");
        return lifetime * 1000;
      }),
    )
    .optional(),
  clientCredentials: clientCredentialsSchema.optional(),
  githubApp: githubAppSchema.optional(),
};

type Written = z.output<z.ZodObject<typeof secretFields>> & {
  readonly url: URL;
  readonly caFile?: string[] | undefined;
};

const EXCLUSIVE = [
  ["secretFile", "secretVariable", "secretCommand"],
  ["clientCredentials", "githubApp", "secretCommand"],
] as const;

function within<T>(field: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new FieldError(field, messageOf(error));
  }
}

/** The same for two upstreams only if a secret that was fetched for one would do for the other. */
export function sourceIdentity(written: Written): string {
  const values = Object.keys(secretFields).map((field) => written[field as keyof Written]);
  return fingerprint(JSON.stringify([written.url.origin, ...values]));
}

/** Reads a file or a variable now, so that one that is missing stops start-up. It fetches nothing. */
export function sourceOf(written: Written, resources: SecretResources, warn: Warn): SecretSource | undefined {
  const { secretFile, secretVariable, secretCommand, secretLifetime, clientCredentials, githubApp } = written;
  for (const group of EXCLUSIVE) {
    const [first, second] = group.filter((field) => written[field] !== undefined);
    if (second) throw new FieldError(second, `cannot go with ${first}`);
  }
  if (secretLifetime && !secretCommand && !clientCredentials)
    throw new FieldError("secretLifetime", "is only for secretCommand and clientCredentials");
  const lifetimeMs = secretLifetime ?? DEFAULT_LIFETIME_MS;

  function stored(parse: (raw: RawValue) => string): Stored<string> | undefined {
    if (secretVariable !== undefined) {
      const initial = within("secretVariable", () => parse(resources.variable(secretVariable)));
      return { field: "secretVariable", initial, reread: undefined };
    }
    if (secretFile === undefined) return undefined;
    const initial = within("secretFile", () => parse(resources.file(secretFile)));
    const read = resources.rereader?.(secretFile);
    return { field: "secretFile", initial, reread: read && (() => read().then(parse)) };
  }

  // `caFile` is for the upstream's host, and a token often comes from another.
  const senderTo = ({ hostname }: URL): Send =>
    resources.sender(hostname === written.url.hostname ? written.caFile : undefined);

  if (secretCommand)
    return commandSource(
      within("secretCommand", () => resources.command(secretCommand)),
      lifetimeMs,
    );
  if (githubApp) {
    const key = stored(readPrivateKey);
    if (!key) throw new FieldError("githubApp", "needs secretFile or secretVariable, with the private key");
    return githubAppSource(githubApp, key, senderTo(githubApp.apiUrl));
  }
  const secret = stored(readSecret);
  if (!clientCredentials) return secret && storedSource(secret);
  if (!secret)
    throw new FieldError("clientCredentials", "needs secretFile or secretVariable, with the client's secret");
  const slip = slipIn(secret.initial);
  if (slip) warn(secret.field, slip);
  return clientCredentialsSource(clientCredentials, secret, lifetimeMs, senderTo(clientCredentials.tokenUrl));
}
