// Every binding, defined once. Claims, narrowing, checks, answers and flags are all derived from this table.

import * as z from "zod";
import { invalid, TaperError } from "../../support/errors.js";
import { aboutField, field, sentence } from "../../support/sentence.js";
import {
  type Address,
  describeAddress,
  isWithin,
  type Network,
  parseNetwork,
  sharedNetworks,
} from "../address.js";
import { audienceRefusal, describeAudiences } from "../audience.js";
import { audienceSchema, manageSchema } from "../schemas.js";
import type { Binding, Violation } from "./binding.js";

/** Conditions on who may present a credential, and where. A child has all of its parent's. */
export interface Bindings {
  readonly ip?: string | undefined;
  readonly networks?: readonly Network[] | undefined;
  readonly keyRequired?: true | undefined;
  readonly key?: string | undefined;
  readonly pair?: string | undefined;
  readonly manage?: false | undefined;
  readonly audience?: readonly string[] | undefined;
}

const same = <Value>(value: Value): Value => value;
/** For a value that is JSON as it is. */
const plainJson = { toJson: same, fromJson: same as (json: unknown) => never };
const keepOwn = same;

function wrongAddress(address: Address | undefined): Violation {
  return { code: "wrong_address", message: `the token is not accepted from ${describeAddress(address)}` };
}

/** They are checked in this order. */
export const BINDINGS = {
  ip: {
    description: "The one address that it works from",
    claim: "ip",
    schema: z.string(),
    ...plainJson,
    request: {
      field: "bindToIp",
      schema: z.boolean().describe("Accept the token only from the caller's address"),
      flags: [{ syntax: "--bind-to-ip", help: "accept the token only from this address" }],
      toValue(asked: boolean, _own, address) {
        if (asked && !address)
          throw invalid(aboutField("bindToIp", "the client's address is unknown; see trustedProxies"));
        return asked ? address?.text : undefined;
      },
    },
    narrow: keepOwn,
    checks: { presented: (ip, { address }) => (ip === address?.text ? undefined : wrongAddress(address)) },
    shownAs: { summary: null, whoami: "boundIp", introspection: "bound_ip" },
    lostBySigning: "that this one is tied to an address",
  },

  networks: {
    description: "The allowedIps of its API key or workload",
    claim: "networks",
    schema: z.array(z.string()),
    toJson: (networks) => networks.map(({ text }) => text),
    fromJson: (texts: string[]) => texts.map(parseNetwork),
    request: null,
    narrow: sharedNetworks,
    checks: {
      presented: (networks, { address }) => (isWithin(address, networks) ? undefined : wrongAddress(address)),
    },
    shownAs: { summary: null, whoami: "allowedIps", introspection: "allowed_ips" },
    lostBySigning: "that this one is tied to an address",
  },

  keyRequired: {
    description: "An API key must come with every use",
    claim: "keyRequired",
    schema: z.literal(true),
    ...plainJson,
    request: null,
    narrow: keepOwn,
    checks: {
      presented: (_, { keyId }) =>
        keyId === undefined
          ? {
              code: "api_key_required",
              ...sentence`this token needs an API key in ${field("X-Api-Key")}`,
            }
          : undefined,
    },
    shownAs: { summary: null, whoami: "apiKeyRequired", introspection: "api_key_required" },
    lostBySigning: "that this one needs its API key",
  },

  key: {
    description: "The id of the API key that it was obtained with. It works with no other key.",
    claim: "key",
    schema: z.string(),
    ...plainJson,
    request: null,
    narrow: keepOwn,
    checks: {
      presented: (own, { keyId = own }) =>
        keyId === own
          ? undefined
          : { code: "bad_api_key", message: "the token was obtained with another API key" },
    },
    shownAs: { summary: null, whoami: "apiKeyId", introspection: "api_key_id" },
    lostBySigning: null,
  },

  pair: {
    description: "The id of the pair that it descends from",
    claim: "pair",
    schema: z.string(),
    ...plainJson,
    request: null,
    narrow: keepOwn,
    // It has no check of its own. `bindingsInForce` turns it into `keyRequired` where the settings say so.
    checks: {},
    shownAs: { summary: null, whoami: "pairId", introspection: null },
    lostBySigning: null,
  },

  manage: {
    description: "It cannot reach users, keys or other tokens, whatever its rule",
    claim: "manage",
    schema: z.literal(false),
    ...plainJson,
    request: {
      field: "manage",
      schema: manageSchema,
      flags: [
        { syntax: "--manage", help: "let it reach users, keys and others' tokens, as far as its rule does" },
        { syntax: "--no-manage", help: "keep it from users, keys and others' tokens, whatever its rule" },
      ],
      toValue(asked: boolean, own) {
        if (!asked) return false;
        if (own === undefined) return undefined;
        throw new TaperError(
          "too_wide",
          "manage: cannot be true, since the caller's credential has manage: false",
        );
      },
    },
    narrow: keepOwn,
    checks: {
      managing: () => ({
        code: "cannot_manage",
        message: "this credential has manage: false, so it cannot read or change users, keys or other tokens",
      }),
    },
    shownAs: { summary: "manage", whoami: "manage", introspection: null },
    // Taper's own routes accept no signed token.
    lostBySigning: null,
  },

  audience: {
    description: "The services that accept it. A service that is not listed must refuse it.",
    claim: "aud",
    schema: z.array(z.string()),
    ...plainJson,
    request: {
      field: "audience",
      schema: audienceSchema,
      flags: [
        {
          syntax: "--audience <name>",
          help: "a service at which alone it works; repeat for more",
          repeats: true,
        },
      ],
      toValue: (asked: readonly string[]) => asked,
    },
    narrow(own, asked) {
      if (asked.every((name) => own.includes(name))) return asked;
      throw new TaperError(
        "audience_too_wide",
        aboutField("audience", `must be among the caller's own, ${describeAudiences(own)}`),
      );
    },
    checks: {
      atService(audience, checkpoint) {
        const message = audienceRefusal(audience, checkpoint);
        return message === undefined ? undefined : { code: "wrong_audience", message };
      },
    },
    shownAs: { summary: "audience", whoami: "aud", introspection: "aud" },
    // It is the signed token's `aud`, which every verifier checks.
    lostBySigning: null,
  },
} as const satisfies { readonly [Name in keyof Required<Bindings>]: Binding<NonNullable<Bindings[Name]>> };

/** The table as a list, for code that treats all bindings alike. */
export const EVERY_BINDING = Object.entries(BINDINGS).map(
  ([name, binding]) => ({ name, ...binding }) as Binding<unknown> & { readonly name: keyof Bindings },
);
