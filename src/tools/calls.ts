// Requests to the managing routes, with their answers checked.

import * as z from "zod";
import { noContent } from "../client/answers.js";
import type { TaperClient } from "../client/index.js";

/** Gives the answer as it came, provided that it fits `schema`. */
export function ask<Answer>(
  client: TaperClient,
  schema: z.ZodType<Answer>,
  method: string,
  path: string,
  body?: unknown,
): Promise<Answer> {
  return client.request(method, path, body, (answer) => schema.safeParse(answer).success);
}

/** For a route that answers 204. */
export function askNoContent(
  client: TaperClient,
  method: string,
  path: string,
  body?: unknown,
): Promise<void> {
  return client.request(method, path, body, noContent);
}

/** Follows `next` to the last page. */
export async function allPages<Item>(
  client: TaperClient,
  item: z.ZodType<Item>,
  path: string,
  query = {},
): Promise<{ items: Item[] }> {
  const visited = new Set<string>();
  const unvisited = z.string().refine((next) => !visited.has(next));
  const schema = z.object({ items: z.array(item), next: unvisited.optional() });
  const items: Item[] = [];
  for (let cursor: string | undefined = ""; cursor !== undefined; ) {
    visited.add(cursor);
    const page: z.output<typeof schema> = await ask(
      client,
      schema,
      "GET",
      `${path}?${new URLSearchParams({ ...query, cursor })}`,
    );
    items.push(...page.items);
    cursor = page.next;
  }
  return { items };
}

/** Consent to a rule that reaches outside the record's own organisation. */
export interface CrossingOptions {
  readonly allowCrossOrganizationAccess?: boolean;
}

export function crossingQuery({ allowCrossOrganizationAccess }: CrossingOptions): string {
  return allowCrossOrganizationAccess ? "?allowCrossOrganizationAccess=true" : "";
}
