openapi: 3.0.3
info:
  title: allowset
  version: "1"
  description: |
    Which rows each user may read or change. An answer is complete, or it is an error: treat any error as a refusal.
    Keys and positions are strings, so that 64-bit values survive JavaScript. An unknown or repeated parameter is an error.
security:
  - token: []
paths:
  /v1/set:
    get:
      operationId: getSet
      summary: All the keys that a user may access
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/anonymous"
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/fields"
        - $ref: "#/components/parameters/privileged"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
        - $ref: "#/components/parameters/format"
        - $ref: "#/components/parameters/ifNoneMatch"
      responses:
        "200":
          description: The keys in order, or a portable roaring bitmap of them.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
            Allowset-Position: {$ref: "#/components/headers/Position"}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Keys"}
            application/octet-stream:
              schema: {type: string, format: binary}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/page:
    get:
      operationId: getPage
      summary: A page of those keys
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/anonymous"
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/fields"
        - $ref: "#/components/parameters/privileged"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
        - $ref: "#/components/parameters/from"
        - $ref: "#/components/parameters/limit"
        - $ref: "#/components/parameters/desc"
        - $ref: "#/components/parameters/ifNoneMatch"
      responses:
        "200":
          description: The page.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
            Allowset-Position: {$ref: "#/components/headers/Position"}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Page"}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/filter:
    post:
      operationId: filter
      summary: Those of the given keys that a user may access
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/anonymous"
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/fields"
        - $ref: "#/components/parameters/privileged"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/KeyList"}
      responses:
        "200":
          description: The permitted keys, in the order and spelling given.
          headers:
            Allowset-Position: {$ref: "#/components/headers/Position"}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Keys"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/check:
    post:
      operationId: check
      summary: Whether a user may access every one of the keys, of which there must be some
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/anonymous"
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/fields"
        - $ref: "#/components/parameters/privileged"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/KeyList"}
      responses:
        "200":
          description: The verdict, which may be a denial.
          headers:
            Allowset-Position: {$ref: "#/components/headers/Position"}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Check"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/check-row:
    post:
      operationId: checkRow
      summary: Whether a user may write a row, with right=insert or right=update
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/anonymous"
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/privileged"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Proposal"}
      responses:
        "200":
          description: The verdict, which may be a denial.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Verdict"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/holds:
    get:
      operationId: holds
      summary: Whether a user has a named right, or has a right on rows through any role
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/anonymous"
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/privileged"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
        - $ref: "#/components/parameters/ifNoneMatch"
      responses:
        "200":
          description: The verdict, which may be a denial.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Verdict"}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/who:
    get:
      operationId: who
      summary: The users who have a right on a row
      parameters:
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/fields"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
        - $ref: "#/components/parameters/ifNoneMatch"
      responses:
        "200":
          description: The users, in key order.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Users"}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/explain:
    get:
      operationId: explain
      summary: Why a user has a right on a row, or lacks it
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/anonymous"
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/fields"
        - $ref: "#/components/parameters/privileged"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
        - $ref: "#/components/parameters/key"
        - $ref: "#/components/parameters/ifNoneMatch"
      responses:
        "200":
          description: The explanation. It shows cells that the user may have no right to see.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Explanation"}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/changes:
    get:
      operationId: followChanges
      summary: A set and then its changes, as server-sent events
      parameters:
        - $ref: "#/components/parameters/user"
        - $ref: "#/components/parameters/anonymous"
        - $ref: "#/components/parameters/table"
        - $ref: "#/components/parameters/uuid"
        - $ref: "#/components/parameters/right"
        - $ref: "#/components/parameters/fields"
        - $ref: "#/components/parameters/privileged"
        - $ref: "#/components/parameters/fresh"
        - $ref: "#/components/parameters/after"
        - $ref: "#/components/parameters/timeout"
      responses:
        "200":
          description: The events. The data of each is one JSON object.
          content:
            text/event-stream:
              schema:
                type: string
                description: |
                  `set` comes first, `change` at each change, and `alive` every second. `error` comes last.
                  Drop the set at an error, at the stream's end, and after 3 s of silence.
              x-events:
                set: Keys
                change: Change
                alive: Alive
                error: Error
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
  /v1/openapi.yaml:
    get:
      operationId: getSpecification
      summary: This file
      parameters:
        - $ref: "#/components/parameters/ifNoneMatch"
      responses:
        "200":
          description: This file.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/yaml:
              schema: {type: object}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {$ref: "#/components/responses/Error"}
        5XX: {$ref: "#/components/responses/Error"}
components:
  securitySchemes:
    token: {type: http, scheme: bearer, description: A reader's token or the admin's.}
  parameters:
    user:
      name: user
      in: query
      description: The user's primary key. It is required unless `anonymous` is true.
      schema: {$ref: "#/components/schemas/Key"}
    uuid:
      name: uuid
      in: query
      description: Take and give references in a 1C infobase as the UUIDs that 1C shows. An explanation and a proposed row keep the stored form.
      schema: {type: boolean, default: false}
    anonymous:
      name: anonymous
      in: query
      description: Ask about the caller who is no user, whose role the policy gives under `row_security.anonymous`.
      schema: {type: boolean, default: false}
    table:
      name: table
      in: query
      required: true
      description: Any name that the policy or PostgreSQL gives the table.
      schema: {type: string}
    key:
      name: key
      in: query
      required: true
      description: The row's primary key.
      schema: {$ref: "#/components/schemas/Key"}
    right:
      name: right
      in: query
      description: One of read, insert, update and delete, or a named right.
      schema: {type: string, default: read}
    fields:
      name: fields
      in: query
      description: The fields to be read. All of them when it is left out.
      explode: false
      schema: {type: array, minItems: 1, items: {type: string}}
    privileged:
      name: privileged
      in: query
      description: Skip all checks. Only a user with an administration role may.
      schema: {type: boolean, default: false}
    fresh:
      name: fresh
      in: query
      description: Include every transaction committed before the request.
      schema: {type: boolean, default: false}
    after:
      name: after
      in: query
      description: Wait until this position is indexed.
      schema: {$ref: "#/components/schemas/Position"}
    timeout:
      name: timeout
      in: query
      description: How long to wait, like 500ms or 10s, and at most 5m.
      schema: {type: string, default: 30s}
    format:
      name: format
      in: query
      description: The bitmaps need a key of one integer column, and roaring32 needs keys from 0 to 2^32 - 1.
      schema: {type: string, enum: [json, roaring32, roaring64], default: json}
    from:
      name: from
      in: query
      description: Start after this key, which need not be in the set.
      schema: {$ref: "#/components/schemas/Key"}
    limit:
      name: limit
      in: query
      description: The most keys to return.
      schema: {type: integer, minimum: 1, maximum: 10000, default: 100}
    desc:
      name: desc
      in: query
      description: Go from the last key to the first.
      schema: {type: boolean, default: false}
    ifNoneMatch:
      name: If-None-Match
      in: header
      description: The ETag of an earlier answer.
      schema: {type: string}
  headers:
    ETag:
      required: true
      description: A weak tag of all of the answer but its position.
      schema: {type: string}
    Position:
      required: true
      description: The position that the answer belongs to.
      schema: {$ref: "#/components/schemas/Position"}
  responses:
    NotModified:
      description: The answer is still the one with that ETag. For a set or a page, Allowset-Position says at which position.
      headers:
        ETag: {$ref: "#/components/headers/ETag"}
        Allowset-Position:
          schema: {$ref: "#/components/schemas/Position"}
    Error:
      description: There is no answer. Only 429 and 503 are worth asking again.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
  schemas:
    Key:
      type: string
      description: A primary key as PostgreSQL prints it.
      example: "9007199254740993"
    Position:
      type: string
      description: A place in PostgreSQL's write-ahead log.
      pattern: ^[0-9A-Fa-f]{1,8}/[0-9A-Fa-f]{1,8}$
      example: 16/B374D848
    Unrestricted:
      type: boolean
      description: The user may have every row, so a query needs no filter. The keys are listed all the same.
    Count:
      type: integer
      description: The size of the whole set.
    Outcome:
      type: string
      description: Only "true" permits.
      enum: ["true", "false", unknown, error]
    KeyList:
      type: object
      additionalProperties: false
      required: [keys]
      properties:
        keys: {type: array, items: {$ref: "#/components/schemas/Key"}}
    Proposal:
      type: object
      additionalProperties: false
      required: [row]
      properties:
        key: {$ref: "#/components/schemas/Key"}
        row: {type: object, description: The new row or the changed columns. An integer of 2^53 or more must be a string.}
    Keys:
      type: object
      additionalProperties: false
      required: [position, unrestricted, count, keys]
      properties:
        position: {$ref: "#/components/schemas/Position"}
        unrestricted: {$ref: "#/components/schemas/Unrestricted"}
        count: {$ref: "#/components/schemas/Count"}
        keys: {type: array, items: {$ref: "#/components/schemas/Key"}}
    Page:
      type: object
      additionalProperties: false
      required: [position, unrestricted, count, next, keys]
      properties:
        position: {$ref: "#/components/schemas/Position"}
        unrestricted: {$ref: "#/components/schemas/Unrestricted"}
        count: {$ref: "#/components/schemas/Count"}
        next: {type: string, nullable: true, description: The `from` of the next page. It is null on the last.}
        keys: {type: array, items: {$ref: "#/components/schemas/Key"}}
    Change:
      type: object
      additionalProperties: false
      required: [position, unrestricted, count, granted, revoked]
      properties:
        position: {$ref: "#/components/schemas/Position"}
        unrestricted: {$ref: "#/components/schemas/Unrestricted"}
        count: {$ref: "#/components/schemas/Count"}
        granted: {type: array, items: {$ref: "#/components/schemas/Key"}}
        revoked: {type: array, items: {$ref: "#/components/schemas/Key"}}
    Alive:
      type: object
      additionalProperties: false
    Check:
      type: object
      additionalProperties: false
      required: [position, allowed, denied]
      properties:
        position: {$ref: "#/components/schemas/Position"}
        allowed: {type: boolean}
        denied: {type: array, items: {$ref: "#/components/schemas/Key"}}
    Verdict:
      type: object
      additionalProperties: false
      required: [allowed]
      properties:
        allowed: {type: boolean}
        failed: {type: string, enum: [before, after], description: Which version of a written row is not permitted.}
    Users:
      type: object
      additionalProperties: false
      required: [users]
      properties:
        users: {type: array, items: {$ref: "#/components/schemas/Key"}}
    Explanation:
      type: object
      additionalProperties: false
      required: [user, table, key, right, outcome, summary, roles]
      properties:
        user: {$ref: "#/components/schemas/Key"}
        table: {type: string}
        key: {$ref: "#/components/schemas/Key"}
        right: {type: string}
        outcome: {$ref: "#/components/schemas/Outcome"}
        summary: {type: string}
        next_change: {type: string, format: date-time, description: When the outcome will change by the clock alone.}
        row: {$ref: "#/components/schemas/Row"}
        roles: {type: array, items: {$ref: "#/components/schemas/Role"}}
    Role:
      type: object
      additionalProperties: false
      required: [role, outcome]
      properties:
        role: {type: string}
        outcome: {$ref: "#/components/schemas/Outcome"}
        note: {type: string}
        restrictions: {type: array, items: {$ref: "#/components/schemas/Restriction"}}
    Restriction:
      type: object
      additionalProperties: false
      required: [text, reason]
      properties:
        fields: {type: array, items: {type: string}}
        text: {type: string}
        parameters: {type: array, items: {$ref: "#/components/schemas/Parameter"}}
        reason: {$ref: "#/components/schemas/Reason"}
    Parameter:
      type: object
      additionalProperties: false
      required: [name, values, rows]
      properties:
        name: {type: string}
        values: {type: array, nullable: true, items: {type: string}}
        rows: {type: integer}
        error: {type: string}
    Reason:
      type: object
      additionalProperties: false
      properties:
        condition: {type: string}
        outcome: {$ref: "#/components/schemas/Outcome"}
        detail: {type: string}
        rows: {type: array, items: {$ref: "#/components/schemas/Row"}}
        because: {type: array, items: {$ref: "#/components/schemas/Reason"}}
        omitted: {type: integer}
    Row:
      type: object
      additionalProperties: false
      required: [cells]
      properties:
        alias: {type: string}
        table: {type: string}
        cells: {type: array, nullable: true, items: {$ref: "#/components/schemas/Cell"}}
    Cell:
      type: object
      additionalProperties: false
      required: [column, value]
      properties:
        column: {type: string}
        value: {type: string}
    Error:
      type: object
      additionalProperties: false
      required: [error]
      properties:
        error: {$ref: "#/components/schemas/Cause"}
    Cause:
      type: object
      additionalProperties: false
      required: [code, message]
      properties:
        code: {type: string, enum: [invalid, unauthorized, unknown_user, unknown_table, unknown_field, denied, evaluation, busy, unavailable, internal]}
        message: {type: string}
