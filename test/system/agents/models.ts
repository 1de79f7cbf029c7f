// Stand-ins for three model APIs. Each has its agent make some tool calls, one a turn, and then says that it is done.

export const DONE = "The work is done.";

function sendEvents(response, events) {
  response.writeHead(200, { "content-type": "text/event-stream" });
  for (const event of events)
    response.write(`${event.type ? `event: ${event.type}\n` : ""}data: ${JSON.stringify(event)}\n\n`);
  response.end();
}

const sendJson = (response, body) =>
  response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify(body));

function anthropic({ url, body }, response, calls) {
  if (url.includes("/count_tokens")) return sendJson(response, { input_tokens: 1 });
  const turn = body.messages
    .flatMap(({ content }) => content)
    .filter(({ type }) => type === "tool_result").length;
  // A request with no tools is a side question, such as for a title.
  const call = body.tools?.length > 0 && calls[turn];
  const [block, delta] = call
    ? [
        { type: "tool_use", id: `toolu_${turn}`, name: call.name, input: {} },
        { type: "input_json_delta", partial_json: JSON.stringify(call.input) },
      ]
    : [
        { type: "text", text: "" },
        { type: "text_delta", text: DONE },
      ];
  const usage = { input_tokens: 1, output_tokens: 1 };
  const message = {
    id: `msg_${turn}`,
    type: "message",
    role: "assistant",
    model: body.model,
    content: [],
    usage,
  };
  sendEvents(response, [
    { type: "message_start", message },
    { type: "content_block_start", index: 0, content_block: block },
    { type: "content_block_delta", index: 0, delta },
    { type: "content_block_stop", index: 0 },
    { type: "message_delta", delta: { stop_reason: call ? "tool_use" : "end_turn" }, usage },
    { type: "message_stop" },
  ]);
}

function openai({ url, body }, response, calls) {
  if (url.includes("/models")) return sendJson(response, { object: "list", data: [], models: [] });
  const turn = body.input.filter(({ type }) => type === "function_call_output").length;
  const call = calls[turn];
  const item = call
    ? {
        type: "function_call",
        call_id: `call_${turn}`,
        name: call.name,
        arguments: JSON.stringify(call.input),
      }
    : { type: "message", role: "assistant", content: [{ type: "output_text", text: DONE }] };
  sendEvents(response, [
    { type: "response.created", response: { id: `resp_${turn}` } },
    { type: "response.output_item.done", item },
    { type: "response.completed", response: { id: `resp_${turn}` } },
  ]);
}

function gemini({ url, body }, response, calls) {
  if (url.includes(":countTokens")) return sendJson(response, { totalTokens: 1 });
  const reply = (part) => ({
    candidates: [{ content: { role: "model", parts: [part] }, finishReason: "STOP" }],
  });
  // Gemini CLI first asks a small model how hard the task is.
  if (url.includes(":generateContent"))
    return sendJson(
      response,
      reply({ text: '{"complexity_reasoning": "One step.", "complexity_score": 1}' }),
    );
  const call =
    calls[body.contents.flatMap(({ parts }) => parts).filter((part) => part.functionResponse).length];
  sendEvents(response, [
    reply(call ? { functionCall: { name: call.name, args: call.input } } : { text: DONE }),
  ]);
}

export const MODELS = { anthropic, openai, gemini };
