// Describes answers for the OpenAPI document. The type checker keeps each description in step with its interface.
import { applyDecorators, HttpCode } from '@nestjs/common';
import type { SchemaObject } from '@nestjs/swagger';
import type { ProblemDocument } from '../wire/api.js';
import { Described } from './described.js';

export const shape = {
  text: { type: 'string' },
  textOrNull: { type: 'string', nullable: true },
  time: { type: 'string', format: 'date-time' },
  timeOrNull: { type: 'string', format: 'date-time', nullable: true },
  number: { type: 'number' },
  boolean: { type: 'boolean' },
  object: { type: 'object', additionalProperties: true },
  json: { description: 'Any JSON value, exactly as it was sent.' },
} satisfies Record<string, SchemaObject>;

export const oneOf = (choices: readonly string[]): SchemaObject => ({ type: 'string', enum: [...choices] });
export const arrayOf = (items: SchemaObject): SchemaObject => ({ type: 'array', items });

export const document = <Document>(properties: Record<keyof Document, SchemaObject>): SchemaObject => ({
  type: 'object',
  properties,
});

export const page = (item: SchemaObject): SchemaObject => ({
  type: 'object',
  properties: { items: arrayOf(item), nextCursor: shape.textOrNull, hasMore: shape.boolean },
});

const PROBLEM = document<ProblemDocument>({
  type: shape.text,
  title: shape.text,
  status: shape.number,
  code: shape.text,
  detail: shape.text,
  errors: arrayOf(document({ field: shape.text, message: shape.text })),
});

export const Answers = (status: number, schema?: SchemaObject): MethodDecorator =>
  applyDecorators(
    HttpCode(status),
    Described(({ ApiResponse }) => ApiResponse({ status, description: 'Done.', ...(schema ? { schema } : {}) })),
    Described(({ ApiResponse }) =>
      ApiResponse({
        status: 'default',
        description: 'A problem.',
        content: { 'application/problem+json': { schema: PROBLEM } },
      }),
    ),
  );
