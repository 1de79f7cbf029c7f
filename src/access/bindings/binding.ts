// What must be said of every binding. No part is optional, so a definition that leaves one out does not compile.

import type * as z from "zod";
import type { Cause } from "../../support/errors.js";
import type { Mention } from "../../support/sentence.js";
import type { Address } from "../address.js";
import type { Checkpoint } from "../audience.js";

/** The moments at which bindings are checked, and what is known at each. */
export interface Occasions {
  /** A token is presented, perhaps with an API key beside it. */
  readonly presented: { readonly address: Address | undefined; readonly keyId: string | undefined };
  /** A guard or a proxy asks about a caller on behalf of a service. */
  readonly atService: Checkpoint;
  /** A caller reaches for Taper's own users, keys or tokens. */
  readonly managing: undefined;
}

export interface Violation {
  readonly code: Cause;
  readonly message: string;
  readonly mentions?: readonly Mention[];
}

/** The answers that describe a credential. `summary` is in a login's answer and in a guard's principal. */
export type AnswerKind = "summary" | "whoami" | "introspection";

/** How a login asks for a binding. */
export interface BindingRequest<Value> {
  /** In the body of /login. The command's flags set the option of the same name. */
  readonly field: string;
  readonly schema: z.ZodType;
  readonly flags: readonly { readonly syntax: string; readonly help: string; readonly repeats?: true }[];
  /** The binding that the field's value stands for, if any. `own` is the caller's. */
  toValue(asked: unknown, own: Value | undefined, address: Address | undefined): Value | undefined;
}

export interface Binding<Value> {
  /** For the OpenAPI document. */
  readonly description: string;
  /** Its name inside a token. That is a stored format, so it never changes. */
  readonly claim: string;
  /** Of its value as JSON, in the claim and in answers. */
  readonly schema: z.ZodType;
  toJson(value: Value): unknown;
  fromJson(json: unknown): Value;
  /** Null if only Taper sets it. */
  readonly request: BindingRequest<Value> | null;
  /** A child's value, given its parent's and one that is asked for. It is never wider than `own`. */
  narrow(own: Value, asked: Value): Value;
  /** Each gives the reason why a credential with this value does not count on that occasion, if there is one. */
  readonly checks: {
    readonly [When in keyof Occasions]?: (value: Value, occasion: Occasions[When]) => Violation | undefined;
  };
  /** Its field in each answer, or null where it is not shown. */
  readonly shownAs: Readonly<Record<AnswerKind, string | null>>;
  /** What a service that verifies a signed token by itself would not see. Null if the token is safe to sign. */
  readonly lostBySigning: string | null;
}
