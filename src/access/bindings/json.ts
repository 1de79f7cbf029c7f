// Bindings as JSON: in a token's claims, in a login's body and in answers.

import type * as z from "zod";
import type { AnswerKind, Binding } from "./binding.js";
import { type BINDINGS, type Bindings, EVERY_BINDING } from "./definitions.js";
import type { BindingRequests } from "./enforce.js";

type Place = AnswerKind | "claims";
type Definition = (typeof BINDINGS)[keyof Bindings];
type FieldOf<Of extends Definition, In extends Place> = In extends AnswerKind
  ? Of["shownAs"][In]
  : Of["claim"];
type Schemas<In extends Place> = {
  [Of in Definition as NonNullable<FieldOf<Of, In>>]: z.ZodOptional<Of["schema"]>;
};

function fieldOf({ claim, shownAs }: Binding<unknown>, place: Place): string | null {
  return place === "claims" ? claim : shownAs[place];
}

/** The fields that `bindingsToJson` may give for `place`. */
export function bindingSchemas<In extends Place>(place: In): Schemas<In> {
  const schemas: Record<string, z.ZodType> = {};
  for (const binding of EVERY_BINDING) {
    const field = fieldOf(binding, place);
    if (field) schemas[field] = binding.schema.optional().describe(binding.description);
  }
  return schemas as Schemas<In>;
}

export type BindingsJson<In extends Place> = {
  [Of in Definition as NonNullable<FieldOf<Of, In>>]?: z.output<Of["schema"]> | undefined;
};

/** A binding that the credential does not have is left out. */
export function bindingsToJson<In extends Place>(bindings: Bindings, place: In): BindingsJson<In> {
  const json: Record<string, unknown> = {};
  for (const binding of EVERY_BINDING) {
    const value = bindings[binding.name];
    const field = value === undefined ? null : fieldOf(binding, place);
    if (field) json[field] = binding.toJson(value);
  }
  return json as BindingsJson<In>;
}

export function bindingsFromClaims(claims: BindingsJson<"claims">): Bindings {
  const bindings: Record<string, unknown> = {};
  for (const { name, claim, fromJson } of EVERY_BINDING) {
    const json = claims[claim as keyof typeof claims];
    if (json !== undefined) bindings[name] = fromJson(json);
  }
  return bindings;
}

type RequestSchemas = {
  [Request in BindingRequests as Request["field"]]: z.ZodOptional<z.ZodNullable<Request["schema"]>>;
};

/** The fields of a login's body that ask for bindings. */
export function bindingRequestSchemas(): RequestSchemas {
  const fields = EVERY_BINDING.flatMap(({ request }) =>
    request ? [[request.field, request.schema.nullish()]] : [],
  );
  return Object.fromEntries(fields);
}
