Feature: Signing up

  Scenario Outline: Each scenario starts with only the shared user
    When "<email>" signs up
    Then that is user 2

    Examples:
      | email         |
      | a@example.com |
      | b@example.com |
      | c@example.com |
