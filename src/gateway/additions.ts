// What the gateway adds to every request for an upstream: a fixed query and fixed headers, which may hold its secret.
// No message quotes a value, since the secret itself may have been written there.

import { foldedName } from "../guard/protocols/headers.js";
import { fromBase64, fromLatin1 } from "../support/bytes.js";
import { invalid } from "../support/errors.js";
import { FixedFields, fieldName } from "./fixed-fields.js";
import { SCHEME, SHORTEST_SECRET } from "./secrets/value.js";

export interface HeaderTemplate {
  /** In lower case. */
  readonly name: string;
  readonly value: string;
}

export interface Additions {
  /** With no `?`. */
  readonly query: string;
  readonly headers: readonly HeaderTemplate[];
  /** Undefined if there is no query. */
  readonly fields: FixedFields | undefined;
  /** Folded. A caller's headers with these names are dropped. */
  readonly headerNames: readonly string[];
}

/** Additions, with a secret in its places. */
export interface Credential {
  readonly query: string;
  /** Only those that hold the secret. */
  readonly headers: Readonly<Record<string, string>>;
  /** What is masked in replies. Each is printable ASCII. */
  readonly hidden: readonly string[];
}

export const PLACEHOLDER = "{secret}";
/** How shells and template languages write a placeholder. */
const OTHER_PLACEHOLDER = /\$\{|\{\{|\$secret\b|\{ *secret *\}|%7Bsecret%7D/i;

export const holdsSecret = (template: string): boolean => template.includes(PLACEHOLDER);

/** Says what is wrong with a template that was probably meant to hold the secret, and would send something else. */
export function slipInTemplate(template: string): string | undefined {
  if (!OTHER_PLACEHOLDER.test(template.replace(/(?<![${])\{secret\}/g, "_"))) return undefined;
  return `only ${PLACEHOLDER} is replaced, so a $, more braces or another name would be sent as written`;
}

export function checkedTemplate(template: string): string {
  const slip = slipInTemplate(template);
  if (slip) throw invalid(slip);
  return template;
}

export function additionsOf(query: string, headers: readonly HeaderTemplate[]): Additions {
  const fields = query === "" ? undefined : new FixedFields(query);
  return { query, headers, fields, headerNames: headers.map(({ name }) => foldedName(name)) };
}

/** Where the upstream takes its secret, and so where its clients will put their token. */
export function placesOfSecret({ query, headers }: Additions): { headers: string[]; fields: string[] } {
  return {
    headers: headers.filter(({ value }) => holdsSecret(value)).map(({ name }) => name),
    fields: query.split("&").filter(holdsSecret).map(fieldName),
  };
}

/** The names of the headers that are the secret and nothing else. */
export function wholeHeadersOf({ headers }: Additions): string[] {
  return headers.filter(({ value }) => value === PLACEHOLDER).map(({ name }) => name);
}

/** A header's value, and any part of the secret that an upstream could repeat alone. */
function filled(template: string, secret: string): { value: string; part: string } {
  const value = template.split(PLACEHOLDER).join(secret);
  const basic = /^basic +(.+)/i.exec(value)?.[1];
  if (basic === undefined) return { value, part: secret.replace(SCHEME, "") };
  // Base64 has no colon, so credentials with one have yet to be encoded.
  const plain = basic.includes(":") ? basic : fromLatin1(fromBase64(basic) ?? new Uint8Array());
  const password = /:([ -~]+)$/.exec(plain)?.[1] ?? "";
  return {
    value: plain === basic ? `Basic ${btoa(plain)}` : value,
    part: template.includes(password) ? "" : password,
  };
}

export function credentialOf(additions: Additions, secret: string): Credential {
  const headers: Record<string, string> = {};
  const hidden = new Set([secret]);
  for (const { name, value: template } of additions.headers) {
    if (!holdsSecret(template)) continue;
    const { value, part } = filled(template, secret);
    headers[name] = value;
    if (part.length >= SHORTEST_SECRET) hidden.add(part);
  }
  const query = additions.query.split(PLACEHOLDER).join(encodeURIComponent(secret));
  return { query, headers, hidden: [...hidden] };
}

/** The fixed part is first, since servers stop reading a query after so many fields. */
export function withFixedQuery(target: string, fixed: string): string {
  if (fixed === "") return target;
  const at = target.indexOf("?");
  return at < 0 ? `${target}?${fixed}` : `${target.slice(0, at)}?${fixed}&${target.slice(at + 1)}`;
}
