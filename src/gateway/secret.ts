// An upstream's secret: the header that carries it there, and what of it must not come back.

import { type RawValue, text } from "../settings/values.js";
import { fromBase64, fromLatin1 } from "../support/bytes.js";
import { invalid } from "../support/errors.js";
import { isForwardable } from "./request.js";

export interface HeaderTemplate {
  /** In lower case. */
  readonly name: string;
  readonly value: string;
}

export interface Secret {
  readonly header: string;
  readonly value: string;
  /** What is masked in replies. Each is printable ASCII. */
  readonly hidden: readonly string[];
}

const PLACEHOLDER = "{secret}";
/** A shorter one would turn up in replies by chance, and be masked there. */
const SHORTEST_SECRET = 8;
const LONGEST_SECRET = 8192;

export const DEFAULT_HEADER: HeaderTemplate = { name: "authorization", value: `Bearer ${PLACEHOLDER}` };

export function readSecret(raw: RawValue): string {
  const secret = text(raw);
  if (/[^ -~]/.test(secret)) throw invalid("the secret must be one line of printable ASCII");
  if (secret.length < SHORTEST_SECRET || secret.length > LONGEST_SECRET)
    throw invalid(`the secret must have from ${SHORTEST_SECRET} to ${LONGEST_SECRET} characters`);
  return secret;
}

/** No message quotes it, since the secret itself may have been written there. */
export function readHeaderTemplate(written: string): HeaderTemplate {
  const [, name = "", value = ""] = /^([\w-]+): *([ -~]+)$/.exec(written.trim()) ?? [];
  if (!value.includes(PLACEHOLDER)) throw invalid(`must be like "X-Api-Key: ${PLACEHOLDER}"`);
  if (!isForwardable(name.toLowerCase())) throw invalid("that header cannot carry a secret");
  return { name: name.toLowerCase(), value };
}

export function secretOf(secret: string, template: HeaderTemplate): Secret {
  let value = template.value.split(PLACEHOLDER).join(secret);
  const hidden = [secret];
  const basic = /^basic +(.+)/i.exec(value)?.[1];
  if (basic !== undefined) {
    // Base64 has no colon, so credentials with one have yet to be encoded.
    const plain = basic.includes(":") ? basic : fromLatin1(fromBase64(basic) ?? new Uint8Array());
    if (plain === basic) value = `Basic ${btoa(plain)}`;
    // The secret may be a whole `user:password`, of which an upstream could repeat the password alone.
    const password = /:([ -~]+)$/.exec(plain)?.[1] ?? "";
    if (password.length >= SHORTEST_SECRET && !template.value.includes(password)) hidden.push(password);
  }
  return { header: template.name, value, hidden };
}
