"""What models give, and what measures and optimisers take: moments, scenarios, trees and rivals."""
